"""Building HTML as a tree, in which a user's text can only ever be text."""

from collections.abc import Iterable
from typing import TypeAlias
from xml.etree.ElementTree import Element, tostring

from ecp_polars.report.formats import TextTable

Child: TypeAlias = Element | str | None  # None is left out


def element(tag: str, *children: Child, **attributes: str) -> Element:
    """Make an element. An attribute such as `class_` or `aria_label` gets its name in HTML."""
    node = Element(tag, {name.rstrip("_").replace("_", "-"): v for name, v in attributes.items()})
    for child in children:
        if isinstance(child, Element):
            node.append(child)
        elif child and len(node):
            node[-1].tail = (node[-1].tail or "") + child
        elif child:
            node.text = (node.text or "") + child
    return node


def disclosure(summary: Iterable[Child], *body: Child, **attributes: str) -> Element:
    """Make a line that opens to show its body, by mouse or keyboard and without any script."""
    return element("details", element("summary", *summary), *body, **attributes)


def table(cells: TextTable, **attributes: str) -> Element:
    """Make a table whose first row has the headings."""
    headings, *rows = cells
    head = element("tr", *(element("th", heading, scope="col") for heading in headings))
    body = (element("tr", *(element("td", cell) for cell in row)) for row in rows)
    return element("table", head, *body, **attributes)


def as_html(*nodes: Element | None) -> str:
    """Write elements as HTML, one a line."""
    return "\n".join(tostring(n, "unicode", method="html") for n in nodes if n is not None)
