"""The command's flags. Those of the methods and the reader come from their options' classes."""

import argparse
import inspect
import re
from dataclasses import fields
from typing import Any, get_args

from ecp_polars import __version__
from ecp_polars.frames.request import PanelKeywords
from ecp_polars.methods.options import AggloOptions, DivisiveOptions, Method, Options
from ecp_polars.tables.options import ReadOptions

EPILOG = """\
examples:
  ecp-polars detect latency.csv --by service --order-by time
  ecp-polars detect 'sales/*.parquet' --columns units,price --by shop --report sales.html
  cat sensors.ndjson | ecp-polars detect - --order-by time --format json

exit codes:
  0  the analysis ran
  1  a file could not be read or written
  2  the arguments or the data are wrong
  3  there are changes, and --fail-on-change was given
"""


def names(text: str) -> list[str]:
    """Split a list of columns at its commas. A backslash keeps a comma in a name."""
    return [n.replace("\\,", ",").strip() for n in re.split(r"(?<!\\),", text) if n.strip()]


def parser() -> argparse.ArgumentParser:
    """Build the parser. Options that are not given stay out of its result."""
    top = argparse.ArgumentParser(
        prog="ecp-polars", description="Find where the distribution of a table's rows changes."
    )
    top.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    detect = top.add_subparsers(required=True, metavar="COMMAND").add_parser(
        "detect",
        help="list the change points of a file",
        usage="%(prog)s FILE [--columns a,b] [--by g] [--order-by t] [options]",
        description="List the change points of a table, one a line.",
        epilog=EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    add = detect.add_argument
    add(
        "file",
        metavar="FILE",
        nargs="?",
        help="Parquet, IPC, CSV, TSV, NDJSON or xlsx; a glob, a Hive or Delta folder, or a URL. "
        "Leave it out, or pass -, to read standard input.",
    )
    listed: dict[str, Any] = {"type": names, "action": "extend", "metavar": "A,B", "default": []}
    add("--columns", help="Analysed together. By default, all other numeric columns.", **listed)
    add("--by", help="The columns that tell the series apart.", **listed)
    add("--order-by", help="What orders each series. By default, the file does.", **listed)
    add("--method", choices=get_args(Method), default="divisive", help="Default: divisive.")
    add("--format", choices=["table", "csv", "json"], default="table", help="Default: table.")
    add("--report", metavar="HTML", default=None, help="Also write a page with charts.")
    add("--fail-on-change", action="store_true", default=False, help="Exit with 3 on any change.")
    add("--batch-rows", type=int, metavar="N", help="Read whole groups about N rows at a time.")
    add("--every", help=_meanings(PanelKeywords).get("every"))
    add("--period", help="The length of a window.")
    add("--fdr", type=float, metavar="N", help=_meanings(PanelKeywords).get("fdr"))
    _add_options(detect.add_argument_group("both methods"), Options)
    _add_options(detect.add_argument_group("--method divisive"), DivisiveOptions)
    _add_options(detect.add_argument_group("--method agglo"), AggloOptions)
    _add_options(detect.add_argument_group("reading, where the file leaves doubt"), ReadOptions)
    return top


def as_flags(message: str) -> str:
    """Respell the options in a message, such as min_size=5, as flags."""
    known = {f.name for cls in (DivisiveOptions, AggloOptions, ReadOptions) for f in fields(cls)}
    known |= {"columns", "batch_rows", *PanelKeywords.__annotations__}

    def flag(match: re.Match[str]) -> str:
        if match[1] not in known:
            return match[0]
        return _flag(match[1]) + " " * bool(match[2]) + (match[3] or match[2] or "")

    return re.sub(r"(?<=\s)(?<!group )(\w+)=('(\w+)'|'[^']*'|\d)?", flag, " " + message)[1:]


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _add_options(group: Any, cls: type[Any]) -> None:
    meanings = _meanings(cls)
    for field in (field for field in fields(cls) if field.name in cls.__annotations__):
        kinds = get_args(field.type) or (field.type,)
        how: dict[str, Any] = {"metavar": "N" if {int, float} & set(kinds) else "TEXT"}
        if bool in kinds:
            how = {"action": argparse.BooleanOptionalAction}
        elif field.default == ():
            how["action"] = "append"
        elif how["metavar"] == "N":
            how["type"] = _number_or_word
        default = "" if field.default in (None, ()) else f" Default: {field.default}."
        group.add_argument(_flag(field.name), help=meanings.get(field.name, "") + default, **how)


def _number_or_word(text: str) -> object:
    """Leave the checking to the options' class."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return text


def _meanings(cls: type[Any]) -> dict[str, str]:
    """Return what a class's docstring says of each attribute."""
    entries = re.findall(r"^([\w, ]+)\n((?: {4}.*\n?)+)", inspect.getdoc(cls) or "", re.MULTILINE)
    return {
        name: " ".join(text.replace("%", "%%").replace("`", "").split())
        for listed, text in entries
        for name in listed.split(", ")
    }
