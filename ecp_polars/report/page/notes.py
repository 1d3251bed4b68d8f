"""What a report says besides its changes, above all what was not tested."""

from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from ecp_polars.frames.analysis.audit import Audit
from ecp_polars.report.formats import TextTable, without_blank_columns
from ecp_polars.report.page.markup import disclosure, element, table
from ecp_polars.report.wording import count
from ecp_polars.runtime.notices import with_series_name

MAX_LISTED = 500  # lines in one section


@dataclass(frozen=True, kw_only=True)
class Notes:
    """The sentences that the maker of a report knows. Each is shown as plain text."""

    remarks: Sequence[str] = ()  # these stand under the headline
    coverage: str = ""  # what was tested
    untested: Sequence[str] = ()  # one for each series or column that was not, with the reason
    warnings: Sequence[str] = ()
    dismissed: Sequence[str] = ()  # the changes that a user has dealt with
    models: TextTable = ()  # what was taken to be normal
    scope: tuple[int, int] | None = None  # the series and rows analysed, if the panel lacks some


def untested_sentences(audit: Audit) -> list[str]:
    """Say of each series that an analysis did not test why that was."""
    return [with_series_name(each.reason.series, each.reason.message) for each in audit.omissions]


def untested_section(notes: Notes) -> Element:
    """Return the section on what was not tested. Its first line counts what it lists."""
    counts = [f"{len(notes.untested):,} skipped"] if notes.untested else []
    counts += [count(len(notes.warnings), "warning")] if notes.warnings else []
    return disclosure(
        ["What was not tested", f": {' and '.join(counts)}" if counts else None],
        element("p", notes.coverage) if notes.coverage else None,
        _listed(notes.untested),
        element("h3", "Warnings") if notes.warnings else None,
        _listed(notes.warnings),
        id="untested",
        class_="note caution" if counts else "note",
    )


def closing_sections(notes: Notes) -> list[Element]:
    """Return the sections that follow the list."""
    sections = []
    if notes.dismissed:
        heading = f"Dismissed: {count(len(notes.dismissed), 'change')}"
        sections.append(disclosure([heading], _listed(notes.dismissed), class_="note"))
    if notes.models:
        models = table(without_blank_columns(notes.models), id="assumed")
        sections.append(disclosure(["What was taken to be normal"], models, class_="note"))
    return sections


def _listed(sentences: Sequence[str]) -> Element | None:
    lines = list(sentences[:MAX_LISTED])
    if (more := len(sentences) - len(lines)) > 0:
        lines.append(f"and {more:,} more")
    return element("ul", *(element("li", line) for line in lines)) if lines else None
