"""An analysis as bytes, and the joining of shards' into the one that a single run would make.

Shards only analyse. Whoever joins them is the ledger's one writer, so the ledger knows nothing of
shards, and their number can change from run to run.
"""

import io
import json
import zipfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import polars as pl

from ecp_polars.errors import InputError
from ecp_polars.frames.analysis.account import Account
from ecp_polars.frames.arguments.names import column_named
from ecp_polars.frames.request import changes_in
from ecp_polars.frames.results.builds import in_newest_builds
from ecp_polars.tracking.analysis import Analysis, from_the_start, with_fine_p_values
from ecp_polars.tracking.health import Problem
from ecp_polars.tracking.keys import group_names
from ecp_polars.tracking.lookback import Group, Lookback, Stretch
from ecp_polars.tracking.plan import Plan
from ecp_polars.tracking.recent import Shard
from ecp_polars.tracking.storage.folder import from_parquet, to_parquet


def packed(analysis: Analysis, shard: Shard, recorded: Collection[str]) -> bytes:
    """Pack a shard. Only the groups with a change, seen now or `recorded`, need their rows."""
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
        file.writestr("rows.parquet", to_parquet(lookback.with_rows_of(wanted).inputs, {}))
        file.writestr("changes.parquet", to_parquet(analysis.changes, {}))
        file.writestr("newest.parquet", to_parquet(analysis.newest, {}))
    return buffer.getvalue()


def shard_size(part: bytes) -> dict[str, int]:
    """Count the series and the rows that a packed shard analysed."""
    with _opened(part) as file:
        notes, groups = _notes(file)
    return {"series": notes["counts"][0], "rows": sum(group.rows for group in groups.values())}


def is_dated(part: bytes) -> bool:
    """Say whether a packed shard is ordered by dates or times."""
    with _opened(part) as file:
        return any(isinstance(group.newest, str) for group in _notes(file)[1].values())


def joined(parts: Sequence[bytes], plan: Plan) -> Analysis:
    """Join all the shards of one run."""
    unpacked = [_unpacked(part, plan) for part in parts]
    shards = sorted(shard for shard, _ in unpacked)
    if not shards or shards != [Shard(number, len(shards)) for number in range(len(shards))]:
        given = ", ".join(f"{number} of {total}" for number, total in shards) or "none"
        raise InputError(f"A run needs each of its shards once, and these are: {given}.")
    own = [analysis for _, analysis in unpacked]
    lookback = Lookback(
        plan,
        pl.concat([part.lookback.inputs for part in own], how="vertical_relaxed"),
        {name: group for part in own for name, group in part.lookback.groups.items()},
    )
    series = sum(part.series for part in own)
    if plan.settings.panel.fdr is None:
        changes = pl.concat([part.changes for part in own], how="vertical_relaxed")
        order = [*map(column_named, plan.by), "position"]
        changes = changes.sort(order, nulls_last=True, maintain_order=True)
    else:  # the shards have only screened their groups
        among = replace(with_fine_p_values(plan.settings), family=series, is_a_part=True)
        changes = from_the_start(changes_in(lookback.panel, among, Account()), lookback)
    newest = pl.concat([part.newest for part in own], how="vertical_relaxed")
    return Analysis(
        lookback,
        in_newest_builds(changes, newest, plan.settings),
        series,
        sum(part.analysed for part in own),
        [name for part in own for name in part.omitted],
        {name for part in own for name in part.unchanged},
        {name for part in own for name in part.lacking_history},
        [problem for part in own for problem in part.problems],
        newest,
    )


@contextmanager
def _opened(part: bytes) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(io.BytesIO(part)) as file:
            yield file
    except (zipfile.BadZipFile, KeyError, TypeError) as error:
        raise InputError("A shard is damaged, or is not what analyse_shard returned.") from error


def _notes(file: zipfile.ZipFile) -> tuple[dict[str, Any], dict[str, Group]]:
    notes = json.loads(file.read("notes.json"))
    groups = {name: Group(*fields) for name, fields in notes["groups"].items()}
    return notes, {
        name: group._replace(core=Stretch(*group.core)) for name, group in groups.items()
    }


def _unpacked(part: bytes, plan: Plan) -> tuple[Shard, Analysis]:
    with _opened(part) as file:
        notes, groups = _notes(file)
        names = ("rows", "changes", "newest")
        rows, changes, newest = (from_parquet(file.read(f"{name}.parquet"))[0] for name in names)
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
