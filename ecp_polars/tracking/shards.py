"""Packing a shard's analysis as bytes, and joining all the shards into one run's analysis.

Shards only analyse. The process that joins them is the ledger's one writer, so the ledger records
nothing about shards, and their number can change from run to run.
"""

import io
import json
import zipfile
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.audit import Audit
from ecp_polars.frames.arguments.names import column_named
from ecp_polars.frames.request import find_changes
from ecp_polars.frames.results.filtering import in_newest_builds
from ecp_polars.tracking.analysis import Analysis, analysis_settings, with_absolute_positions
from ecp_polars.tracking.digests import Overlap
from ecp_polars.tracking.health import Problem
from ecp_polars.tracking.keys import concat_keyed, group_names
from ecp_polars.tracking.lookback import Group, Lookback
from ecp_polars.tracking.notes import from_table, to_table
from ecp_polars.tracking.plan import Plan
from ecp_polars.tracking.recent import Shard
from ecp_polars.tracking.storage.parquet import from_parquet, to_parquet
from ecp_polars.tracking.storage.rows import NewRows
from ecp_polars.tracking.stream.append import Appended


class Joined(NamedTuple):
    """The shards of one run."""

    analysis: Analysis
    appended: Appended | None  # if the run is a stream's
    based_on: set[str | None]  # the stream's last run, as each shard saw it


def pack(
    analysis: Analysis,
    shard: Shard,
    recorded: Collection[str],
    appended: Appended | None = None,
    based_on: str | None = None,
) -> bytes:
    """Pack a shard, with the rows of only the groups that have a finding or a `recorded` entry."""
    lookback = analysis.lookback
    wanted = {*recorded, *group_names(analysis.changes, lookback.plan.by)}
    facts: dict[str, Any] = {
        "shard": shard,
        "groups": lookback.groups,
        "counts": [analysis.series, analysis.analysed, analysis.checked],
        "rows": analysis.rows,
        "omitted": analysis.omitted,
        "overlaps": analysis.overlaps,
        "problems": analysis.problems,
        "based_on": based_on,
        "appended": None,
    }
    tables = {"rows": lookback.inputs_of(wanted), "changes": analysis.changes}
    tables |= {"newest": analysis.newest, "notes": to_table(analysis.notes)}
    if appended is not None:
        tables["appended"], names, starts, counts = appended.rows
        facts["appended"] = [names, starts.tolist(), counts.tolist(), *appended[2:]]
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as file:
        file.writestr("facts.json", json.dumps(facts))
        for name, table in tables.items():
            file.writestr(f"{name}.parquet", to_parquet(table, {}))
    return buffer.getvalue()


def shard_size(part: bytes) -> dict[str, int]:
    """Count the series and the rows that a packed shard analysed."""
    facts, _ = _read(part)
    return {"series": facts["counts"][0], "rows": facts["rows"]}


def is_dated(part: bytes) -> bool:
    """Say whether a packed shard is ordered by dates or times."""
    facts, _ = _read(part)
    return any(isinstance(group.newest, str) for group in facts["groups"].values())


def join(parts: Sequence[bytes], plan: Plan) -> Joined:
    """Join all the shards of one run."""
    unpacked = [_read(part, with_tables=True) for part in parts]
    shards = sorted(Shard(*facts["shard"]) for facts, _ in unpacked)
    if not shards or shards != [Shard(number, len(shards)) for number in range(len(shards))]:
        given = ", ".join(f"{number} of {total}" for number, total in shards) or "none"
        raise InputError(f"A run needs each of its shards once, and these are: {given}.")
    if len({facts["appended"] is None for facts, _ in unpacked}) > 1:
        raise InputError("Some of these shards were made with append=True, and some without.")
    analysis = _join_analyses([_as_analysis(*part, plan) for part in unpacked], plan)
    appended = _join_rows(analysis, unpacked) if unpacked[0][0]["appended"] else None
    return Joined(analysis, appended, {facts["based_on"] for facts, _ in unpacked})


def _join_analyses(analyses: list[Analysis], plan: Plan) -> Analysis:
    lookback = Lookback(
        plan,
        pl.concat([part.lookback.inputs for part in analyses], how="vertical_relaxed"),
        {name: group for part in analyses for name, group in part.lookback.groups.items()},
    )
    series = sum(part.series for part in analyses)
    if plan.settings.panel.fdr is None:
        changes = pl.concat([part.changes for part in analyses], how="vertical_relaxed")
        order = [*map(column_named, plan.by), "position"]
        changes = changes.sort(order, nulls_last=True, maintain_order=True)
    else:  # the shards have only screened their groups, and the full test needs all of them
        settings = replace(analysis_settings(plan), family_size=series, is_partial=True)
        changes = with_absolute_positions(find_changes(lookback.panel, settings, Audit()), lookback)
    newest = pl.concat([part.newest for part in analyses], how="vertical_relaxed")
    return Analysis(
        lookback,
        in_newest_builds(changes, newest, plan.settings),
        series,
        sum(part.analysed for part in analyses),
        sum(part.checked for part in analyses),
        [name for part in analyses for name in part.omitted],
        {name: overlap for part in analyses for name, overlap in part.overlaps.items()},
        {name: note for part in analyses for name, note in part.notes.items()},
        [problem for part in analyses for problem in part.problems],
        newest,
        analyses[0].is_stream,
    )


def _join_rows(
    analysis: Analysis, parts: list[tuple[dict[str, Any], dict[str, pl.DataFrame]]]
) -> Appended:
    """Join what the shards of a stream add to the store."""
    names, starts, counts, keep_from, consumed = zip(
        *(f["appended"] for f, _ in parts), strict=True
    )
    rows = NewRows(
        concat_keyed([tables["appended"] for _, tables in parts], analysis.lookback.plan.by),
        [name for some in names for name in some],
        *(
            np.array([n for some in numbers for n in some], np.int64)
            for numbers in (starts, counts)
        ),
    )
    # A file that arrived while the shards ran has been read by only some of them.
    read_by_all = sorted(set(consumed[0]).intersection(*consumed))
    kept = {name: start for some in keep_from for name, start in some.items()}
    return Appended(analysis, rows, kept, read_by_all)


def _read(
    part: bytes, *, with_tables: bool = False
) -> tuple[dict[str, Any], dict[str, pl.DataFrame]]:
    """Return a packed shard's facts and, if they are wanted, its tables by name."""
    try:
        with zipfile.ZipFile(io.BytesIO(part)) as file:
            facts = json.loads(file.read("facts.json"))
            names = [name for name in file.namelist() if with_tables and name.endswith(".parquet")]
            tables = {n.removesuffix(".parquet"): from_parquet(file.read(n))[0] for n in names}
        facts["groups"] = {name: Group(*fields) for name, fields in facts["groups"].items()}
    except (zipfile.BadZipFile, KeyError, TypeError) as error:
        raise InputError("A shard is damaged, or is not what analyse_shard returned.") from error
    return facts, tables


def _as_analysis(facts: dict[str, Any], tables: dict[str, pl.DataFrame], plan: Plan) -> Analysis:
    series, analysed, checked = facts["counts"]
    return Analysis(
        Lookback(plan, tables["rows"], facts["groups"]),
        tables["changes"],
        series,
        analysed,
        checked,
        [(group, column) for group, column in facts["omitted"]],
        {name: Overlap(*fields) for name, fields in facts["overlaps"].items()},
        from_table(tables["notes"]),
        [Problem(*fields) for fields in facts["problems"]],
        tables["newest"],
        facts["appended"] is not None,
    )
