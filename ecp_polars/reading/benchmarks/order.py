"""The order of some runs, and what the names of their files say about it."""

import re
from collections.abc import Sequence

from ecp_polars.errors import warn
from ecp_polars.reading.benchmarks.runs import Run

_WORD = re.compile(r"[^\W_]+")
_HEXADECIMAL = re.compile(r"[0-9a-f]{7,40}")
REMEDY = "Start each file's name with its build's number or its date, as in 0042-3fa9c1e.json."


def in_order(runs: Sequence[Run]) -> list[Run]:
    """Sort runs by their times. Without those, they stay in the order of their files' names."""
    if all(run.time is not None for run in runs):
        return sorted(runs, key=lambda run: run.time or 0)
    paths = list(dict.fromkeys(run.path for run in runs))
    if len(paths) > 1 and not _are_numbered(paths):
        warn(
            "The order of the runs cannot be known, since the files have no times, and names such "
            f"as {paths[0]} are not numbered. They were taken in the order of the names. {REMEDY}"
        )
    return list(runs)


def with_commits_from_names(runs: Sequence[Run]) -> list[Run]:
    """Give a run without a commit the hash in its file's path, if it has one."""
    paths = list(dict.fromkeys(run.path for run in runs))
    commits = dict(zip(paths, _hashes(paths), strict=False))
    return [run._replace(commit=run.commit or commits.get(run.path)) for run in runs]


def warn_if_named_by_hash(paths: Sequence[str]) -> None:
    """Warn if the rows of some files were joined in the order of hashes, which is none."""
    if len(paths) > 1 and not _are_numbered(paths) and _hashes(paths) == _first_differences(paths):
        warn(
            f"Files such as {paths[0]} are named by hashes, so the order of their rows is "
            f"arbitrary. Pass order_by=, or rename them. {REMEDY}"
        )


def _first_differences(paths: Sequence[str]) -> list[str]:
    """Return each path's word at the first place where they differ."""
    places = zip(*map(_WORD.findall, paths), strict=False)
    return next((list(words) for words in places if len(set(words)) > 1), [""])


def _are_numbered(paths: Sequence[str]) -> bool:
    """Say whether the paths first differ in a number, such as that of a build, date or version."""
    words = _first_differences(paths)
    return len({re.sub(r"\d+", "0", word) for word in words}) == 1 and not _are_hashes(words)


def _are_hashes(words: Sequence[str]) -> bool:
    """Some hashes have only digits, but it takes a letter to tell them from numbers."""
    return all(map(_HEXADECIMAL.fullmatch, words)) and not all(map(str.isdigit, words))


def _hashes(paths: Sequence[str]) -> list[str]:
    """Return each path's hash, or nothing. It is in a lone file's name, or else differs by path."""
    if len(paths) == 1:
        return [w for w in _WORD.findall(paths[0].rpartition("/")[2]) if _are_hashes([w])][:1]
    for direction in (-1, 1):  # the words of the names may line up from either end
        for words in zip(*(_WORD.findall(path)[::direction] for path in paths), strict=False):
            if _are_hashes(words) and len(set(words)) > 1:
                return list(words)
    return []
