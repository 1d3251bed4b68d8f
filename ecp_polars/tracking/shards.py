"""Packing a shard's analysis as bytes, and joining all the shards into one run's analysis.

Shards only analyse. The process that joins them is the ledger's one writer, so the ledger records
nothing about shards, and their number can change from run to run.
"""

import io
import json
import zipfile
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.audit import Audit
from ecp_polars.frames.arguments.names import column_named
from ecp_polars.frames.request import find_changes
from ecp_polars.frames.results.filtering import in_newest_builds
from ecp_polars.tracking.analysis import Analysis, analysis_settings, with_absolute_positions
from ecp_polars.tracking.health import Problem
from ecp_polars.tracking.keys import group_names
from ecp_polars.tracking.lookback import CoreRows, Group, Lookback
from ecp_polars.tracking.plan import Plan
from ecp_polars.tracking.recent import Shard
from ecp_polars.tracking.storage.parquet import from_parquet, to_parquet


def pack(analysis: Analysis, shard: Shard, recorded: Collection[str]) -> bytes:
    """Pack a shard, with the rows of only the groups that have a finding or a `recorded` entry."""
    lookback = analysis.lookback
    wanted = {*recorded, *group_names(analysis.changes, lookback.plan.by)}
    notes = {
        "shard": shard,
        "groups": lookback.groups,
        "counts": [analysis.series, analysis.analysed],
        "omitted": analysis.omitted,
        "unchanged": list(analysis.unchanged),
        "lacking_history": list(analysis.lacking_history),
        "problems": analysis.problems,
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as file:
        file.writestr("notes.json", json.dumps(notes))
        file.writestr("rows.parquet", to_parquet(lookback.inputs_of(wanted), {}))
        file.writestr("changes.parquet", to_parquet(analysis.changes, {}))
        file.writestr("newest.parquet", to_parquet(analysis.newest, {}))
    return buffer.getvalue()


def shard_size(part: bytes) -> dict[str, int]:
    """Count the series and the rows that a packed shard analysed."""
    notes, groups, _ = _read(part)
    return {"series": notes["counts"][0], "rows": sum(group.rows for group in groups.values())}


def is_dated(part: bytes) -> bool:
    """Say whether a packed shard is ordered by dates or times."""
    _, groups, _ = _read(part)
    return any(isinstance(group.newest, str) for group in groups.values())


def join(parts: Sequence[bytes], plan: Plan) -> Analysis:
    """Join all the shards of one run."""
    unpacked = [_unpack(part, plan) for part in parts]
    shards = sorted(shard for shard, _ in unpacked)
    if not shards or shards != [Shard(number, len(shards)) for number in range(len(shards))]:
        given = ", ".join(f"{number} of {total}" for number, total in shards) or "none"
        raise InputError(f"A run needs each of its shards once, and these are: {given}.")
    analyses = [analysis for _, analysis in unpacked]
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
        [name for part in analyses for name in part.omitted],
        {name for part in analyses for name in part.unchanged},
        {name for part in analyses for name in part.lacking_history},
        [problem for part in analyses for problem in part.problems],
        newest,
    )


def _read(part: bytes, *names: str) -> tuple[dict[str, Any], dict[str, Group], list[pl.DataFrame]]:
    """Return a packed shard's notes, its groups, and the tables with these `names`."""
    try:
        with zipfile.ZipFile(io.BytesIO(part)) as file:
            notes = json.loads(file.read("notes.json"))
            tables = [from_parquet(file.read(f"{name}.parquet"))[0] for name in names]
        groups = {name: Group(*fields) for name, fields in notes["groups"].items()}
        groups = {name: g._replace(core=CoreRows(*g.core)) for name, g in groups.items()}
    except (zipfile.BadZipFile, KeyError, TypeError) as error:
        raise InputError("A shard is damaged, or is not what analyse_shard returned.") from error
    return notes, groups, tables


def _unpack(part: bytes, plan: Plan) -> tuple[Shard, Analysis]:
    notes, groups, (rows, changes, newest) = _read(part, "rows", "changes", "newest")
    series, analysed = notes["counts"]
    return Shard(*notes["shard"]), Analysis(
        Lookback(plan, rows, groups),
        changes,
        series,
        analysed,
        [(group, column) for group, column in notes["omitted"]],
        notes["unchanged"],
        notes["lacking_history"],
        [Problem(*fields) for fields in notes["problems"]],
        newest,
    )
