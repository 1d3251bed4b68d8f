"""The command's flags. Those of the methods and the reader come from their options' classes."""

import argparse
import re
from typing import Any, get_args

from ecp_polars import __version__
from ecp_polars.frames.settings import PanelOptions, TableOptions
from ecp_polars.methods.table import METHODS, method_arguments
from ecp_polars.options.docstrings import Argument, arguments_of
from ecp_polars.tables.options import ReadOptions

EPILOG = """\
examples:
  ecp-polars detect latency.csv --method auto --by service --order-by time
  ecp-polars detect 'sales/*.parquet' --columns units,price --by shop --report sales.html
  cat sensors.ndjson | ecp-polars detect - --order-by time --format json
  ecp-polars detect benchmarks.csv --method auto --separately --keep commit --fail-on-change

exit codes:
  0  the analysis ran
  1  a file could not be read or written
  2  the arguments or the data are wrong, or --fail-on-change could test nothing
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
    add(
        "--columns", help="Analysed together. By default, the other numbers but counters.", **listed
    )
    add("--by", help="The columns that tell the series apart.", **listed)
    add("--order-by", help="What orders each series. By default, the file does.", **listed)
    add(
        "--method",
        choices=list(METHODS),
        default="divisive",
        help="auto learns what is normal for each series, and suits most real data. The others "
        "are the published methods. Default: divisive.",
    )
    formats = ["table", "markdown", "csv", "json"]
    add("--format", choices=formats, default="table", help="Default: table.")
    add("--report", metavar="HTML", default=None, help="Also write a page with charts.")
    add(
        "--fail-on-change", action="store_true", default=False, help="Exit with 3 if any is listed."
    )
    add("--batch-rows", type=int, metavar="N", help="Read whole groups about N rows at a time.")
    _add_flags(detect, [a for a in arguments_of(PanelOptions) if a.name not in ("by", "order_by")])
    table = detect.add_argument_group("what is reported, and fails --fail-on-change")
    [keep] = arguments_of(TableOptions, "keep")
    table.add_argument("--keep", help=keep.meaning.replace("`", ""), **listed)
    _add_flags(table, [option for option in arguments_of(TableOptions) if option.name != "keep"])
    _add_flags(detect.add_argument_group("the methods"), method_arguments())
    reading = detect.add_argument_group("reading, where the file leaves doubt")
    _add_flags(reading, arguments_of(ReadOptions))
    return top


def as_flags(message: str) -> str:
    """Respell the options in a message, such as min_size=5, as flags."""
    known = {"columns", "method", "batch_rows", *PanelOptions.names(), *ReadOptions.names()}
    known.update(TableOptions.names(), *(method.options.names() for method in METHODS.values()))

    def flag(match: re.Match[str]) -> str:
        name, value, word = match.groups()
        if name not in known:
            return match[0]
        return f"{_flag(name)} {word or value}" if value not in (None, "True") else _flag(name)

    return re.sub(r"(?<=\s)(?<!group )(\w+)=('(\w+)'|'[^']*'|True|\d)?", flag, " " + message)[1:]


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _add_flags(group: Any, options: list[Argument]) -> None:
    for option in options:
        kinds = get_args(option.type) or (option.type,)
        how: dict[str, Any] = {"metavar": "TEXT"}
        if bool in kinds:
            how = {"action": argparse.BooleanOptionalAction}
        elif option.default == ():
            how["action"] = "append"
        elif int in kinds or float in kinds:
            how = {"metavar": "N", "type": _number_or_word}
        meaning = option.meaning.replace("%", "%%").replace("`", "")
        default = "" if option.default in (None, ()) else f" Default: {option.default}."
        group.add_argument(_flag(option.name), help=meaning + default, **how)


def _number_or_word(text: str) -> object:
    """Leave the checking to the options' class."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return text
