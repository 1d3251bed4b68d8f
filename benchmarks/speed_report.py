"""The size of a report, and the time to write it and to open it in Chromium."""

import os
import shutil
import statistics
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
from selenium import webdriver

import ecp_polars as ecp
from benchmarks.measuring import table, timed

SHAPES = [(100, 730, 1), (1000, 365, 1), (1000, 3650, 1), (100, 3650, 10)]
KEYS = {"by": "shop", "order_by": "day"}
FLAGS = ["headless", "disable-gpu", "disable-background-networking", "disable-component-update"]
# This gives the milliseconds from the start of loading until the sparklines have been painted.
UNTIL_DRAWN = """
const done = arguments[0], wait = () => document.querySelector('.sparkline')
    ? requestAnimationFrame(() => setTimeout(() => done(performance.now())))
    : setTimeout(wait, 5);
wait();
"""


def reports() -> None:
    """Each shape is a number of series, of days in each, and of steps in each."""
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        print("Skipped: this needs chromium and chromedriver on PATH.\n")
        return
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in FLAGS + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    header = ["series x days", "changes", "MB", "to write, s", "/ analysis", "to open, s"]
    with webdriver.Chrome(options, service) as browser, tempfile.TemporaryDirectory() as folder:
        table(header, (_row(browser, Path(folder, "report.html"), *shape) for shape in SHAPES))


def _shops(series: int, days: int, steps: int) -> pl.DataFrame:
    rng, day = np.random.default_rng(0), np.arange(days)
    starts = (np.arange(steps) + rng.uniform(0.2, 0.8, (series, steps))) * days / steps
    is_high = (day >= starts[..., None]).sum(axis=1) % 2
    sales = (1000 + 400 * (day % 7 > 4)) * rng.normal(1 + 0.3 * is_high, 0.04)
    dates = pl.date_range(first := date(2015, 1, 1), first + timedelta(days - 1), eager=True)
    columns = {"shop": np.arange(series).repeat(days), "day": pl.concat([dates] * series)}
    return pl.DataFrame(columns | {"sales": sales.ravel()})


def _row(browser: webdriver.Chrome, path: Path, series: int, days: int, steps: int) -> list[object]:
    frame = _shops(series, days, steps)
    changes = frame.ecp.change_points("sales", method="auto", **KEYS)
    writing, analysis = timed(
        lambda: path.write_text(ecp.html_report(frame, changes, "sales", **KEYS), "utf-8"),
        lambda: frame.ecp.change_points("sales", method="auto", **KEYS),
        repeats=3,
    )
    openings = []
    for _ in range(3):
        browser.get("about:blank")
        browser.get(path.as_uri())
        openings.append(browser.execute_async_script(UNTIL_DRAWN) / 1000)
    megabytes, shape = path.stat().st_size / 1e6, f"{series:,} x {days:,}"
    return [
        shape,
        changes.height,
        megabytes,
        writing,
        writing / analysis,
        statistics.median(openings),
    ]
