"""The HTML of the report's list, and of the controls that filter it."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ecp_polars.report import wording
from ecp_polars.report.page import words
from ecp_polars.report.page.entries import Entry
from ecp_polars.report.page.items import Extent, Item
from ecp_polars.report.page.markup import Child, disclosure, element, table

ARROWS = {"up": "▲", "down": "▼"}


class Facet(NamedTuple):
    """A property of the changes by which the list can be filtered."""

    label: str
    options: list[str]
    chosen: list[int]  # each item's option


def facets_of(items: Sequence[Item]) -> dict[str, Facet]:
    """Return the facets by the ids of their controls."""

    def facet(label: str, option_of: Callable[[Item], str]) -> Facet:
        indices = {option: k for k, option in enumerate(sorted(set(map(option_of, items))))}
        return Facet(label, list(indices), [indices[option_of(item)] for item in items])

    facets = {"series": facet("Series", lambda item: item.line.series or item.series)}
    columns = facet("Column", lambda item: item.series)
    if len(columns.options) > 1 and any(item.group for item in items):
        facets["column"] = columns
    return facets | {
        "kind": facet("Kind", lambda item: words.KINDS[item.change["change_kind"]]),
        "direction": facet("Direction", lambda item: item.change["change_direction"].title()),
    }


def filter_controls(
    facets: dict[str, Facet], items: Sequence[Item], extent: Extent
) -> list[Element]:
    """Return a labelled control for each facet, and for the first and the last time."""

    def select(name: str, anything: str, options: Sequence[tuple[float, str]]) -> Element:
        listed = (element("option", text, value=str(value)) for value, text in options)
        return element("select", element("option", anything, value=""), *listed, id=name)

    controls = [
        element("label", facet.label, select(name, "All", list(enumerate(facet.options))))
        for name, facet in facets.items()
    ]
    for name in ("from", "to"):
        if extent.kind == "label":
            times = sorted({item.time: words.when(item.moments[0]) for item in items}.items())
            control = select(name, "Any", times)
        else:
            control = element("input", id=name, type=extent.kind, step="any")
        controls.append(element("label", name.title(), control))
    return controls


class Listing:
    """Writes the entries of the list."""

    def __init__(self, extent: Extent, row_noun: str, kept_names: str) -> None:
        self._extent, self._row_noun, self._kept_names = extent, row_noun, kept_names

    def entry(self, entry: Entry) -> Element:
        """Return a change, or an incident that opens to show its changes."""
        if len(members := entry.items) == 1:
            return self._change(members[0])
        centre, size = words.central(members), element("span", f"{len(members):,}", class_="count")
        is_exact = all(item.time == centre.time for item in members)
        text = _text(
            words.incident_names(members),
            words.incident_sentence(members, self._extent),
            [None if is_exact else "Around ", self._when(centre)],
        )
        changes = element("ol", *map(self._change, members), class_="members")
        summary = [element("span", size, " changes", class_="size"), text]
        return element("li", disclosure(summary, changes), class_="incident")

    def _change(self, item: Item) -> Element:
        direction, line = item.change["change_direction"], item.line
        arrow = element("span", ARROWS[direction], aria_label=direction, role="img")
        size = element("span", arrow, f" {words.badge(item)}", class_=f"size {direction}")
        facts: list[Child] = [self._when(item)]
        facts += [f" · {self._kept_names} {line.kept}" if line.kept else None]
        facts += [f" · {words.course(item, self._extent, self._row_noun)}"]
        summary = [size, _text(line.series, words.sentence(item, self._extent), facts)]
        body = element("div", *self._body(item), class_="body")
        return element("li", disclosure(summary, body), class_="change", data_index=item.change_id)

    def _when(self, item: Item) -> Child:
        return _time(item.moments[0]) if self._extent.kind == "date" else words.dated(item)

    def _body(self, item: Item) -> list[Child]:
        _, low, high = item.moments
        body: list[Child] = []
        if low != high:
            opening = "It probably began between "
            body.append(element("p", opening, _time(low), " and ", _time(high), "."))
        if not item.charts:
            body.append(element("p", "There is no chart, since its rows were not at hand."))
        body.append(element("div", class_="chart") if item.charts else None)
        if item.moved:
            body.append(table([("What moved, on average", "before", "after"), *item.moved]))
        pairs = (part for pair in self._statistics(item) if pair[1] for part in pair)
        facts = (element("dd" if k % 2 else "dt", part) for k, part in enumerate(pairs))
        return [*body, disclosure(["Statistics"], element("dl", *facts), class_="statistics")]

    def _statistics(self, item: Item) -> list[tuple[str, str | None]]:
        change, line = item.change, item.line
        return [
            ("Effect size", line.effect),
            ("p-value", line.p_value),
            ("95% interval", line.interval),
            ("Assumed", change.get("fit_model")),
            ("Expected curve", None if item.model == change.get("fit_model") else item.model),
            ("Change id", change.get("change_id")),
        ]


def _text(series: str, sentence: str, facts: Sequence[Child]) -> Element:
    return element(
        "span",
        element("b", series, class_="series") if series else None,
        " ",
        element("span", sentence, class_="what"),
        " ",
        element("span", *facts, class_="facts"),
        class_="text",
    )


def _time(moment: list[object]) -> Element:
    """Return a time. A date is also given in ISO form, which a search can find."""
    if len(moment) == 1 and isinstance(moment[0], date):
        return element("time", words.when(moment), datetime=wording.format_value(moment[0]))
    return element("span", words.when(moment))
