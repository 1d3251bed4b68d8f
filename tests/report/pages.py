"""Reading a report without a browser: its sentences, and the points of its charts."""

import base64
import html
import json
import re
import zlib

import numpy as np
import polars as pl


def data_of(page):
    return json.loads(re.search('id="data">(.*?)</script>', page)[1])


def texts(page, name):
    """Return the text of each element that has this class or id, and no elements inside."""
    found = re.findall(f'(?:class|id)="{name}">([^<]*)', page)
    return [html.unescape(text).replace("\xa0", " ") for text in found]


def entries(page):
    """Return each entry of the list as the rows of its changes in their table."""
    lines = [line for line in page.splitlines() if line.startswith("<li class=")]
    return [list(map(int, re.findall(r'data-index="(\d+)"', line))) for line in lines]


def stretch(page, change=0, view="whole", subject=0):
    data = data_of(page)
    index = data["changes"][change]["charts"][subject][view]
    return json.loads(zlib.decompress(base64.b64decode(data["stretches"][index])))


def points(page, change=0, view="whole", subject=0):
    """Return the points of a chart, by the index of its change in the table."""
    packed = stretch(page, change, view, subject)
    expected = np.cumsum(packed["expected"], dtype=float)
    curves = {
        "value": expected + np.array(packed["value"], float),
        "expected": expected,
        "low": expected - packed["below"],
        "high": expected + packed["above"],
    }
    unit = 10.0 ** packed["exponent"]
    return pl.DataFrame({"x": np.cumsum(packed["x"])} | {n: c * unit for n, c in curves.items()})
