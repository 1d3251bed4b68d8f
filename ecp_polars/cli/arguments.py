"""The command's flags. Those of the methods and the reader come from their options' classes."""

import argparse
import re
from functools import partial
from typing import Any, get_args

from ecp_polars import __version__
from ecp_polars.frames.analysis.expected import MODEL_OPTIONS
from ecp_polars.frames.arguments.filters import Filters
from ecp_polars.frames.arguments.settings import PanelOptions, TableOptions
from ecp_polars.frames.compare.options import CompareOptions
from ecp_polars.methods.table import METHODS, method_arguments
from ecp_polars.options.docstrings import Argument, arguments_of
from ecp_polars.reading.options import ReadOptions
from ecp_polars.tracking.options import TrackerOptions
from ecp_polars.tracking.plan import LEDGER_DEFAULTS, UNATTENDED_DEFAULTS

FORMATS = ["table", "markdown", "csv", "json"]
STATUSES = ["provisional", "confirmed", "retracted", "dismissed"]
# The methods of `Ledger` that messages mention, and the command for each.
LEDGER_COMMANDS = {
    "rebuild(accept_loss=True)": "ecp-polars ledger rebuild --accept-loss",
    "rebuild()": "ecp-polars ledger rebuild",
    "verify()": "ecp-polars ledger verify",
    "rename_source()": "ecp-polars ledger rename-source",
}

FILE_HELP = (
    "Parquet, IPC, a text table, JSON, a workbook or a benchmark tool's output, compressed or not; "
    "a folder, a glob, a Delta table or a URL."
)
DETECT_EPILOG = """\
examples:
  ecp-polars detect latency.csv --method auto --by service --order-by time
  ecp-polars detect "sales/*.parquet" --columns units,price --by shop --report sales.html
  cat sensors.ndjson | ecp-polars detect - --order-by time --format json
  ecp-polars detect orders.parquet --method auto --order-by time --bucket 1d --slices region
  ecp-polars detect benchmarks.csv --method auto --separately --keep commit --fail-on-change

exit codes:
  0  the analysis ran
  1  a file could not be read or written
  2  the arguments or the data are wrong, or --fail-on-change could test nothing
  3  there are changes, and --fail-on-change was given
"""
COMPARE_EPILOG = """\
examples:
  ecp-polars compare history/ new.json --direction worse --min-percent 5 --fdr 0.05 --fail-on-change
  ecp-polars compare history/ --at 3fa9c1e
  ecp-polars compare latency.csv --at 2025-06-30 --by service --order-by time

exit codes:
  0  the comparison ran
  1  a file could not be read or written
  2  the arguments or the data are wrong, or --fail-on-change could compare nothing
  3  a significant change passes the filters, and --fail-on-change was given
"""
TRACK_EPILOG = """\
examples:
  ecp-polars track latency.csv --ledger ledger --method auto --by service --order-by time
  ecp-polars track sales.csv --ledger ledger --order-by day --now "$(date +%F)" --fail-on-problem

exit codes:
  0  the run is in the ledger
  1  a file could not be read or written
  2  the arguments, the data or the ledger are wrong, or --fail-on-change could test nothing
  3  there are alerts, and --fail-on-change was given
  4  a series has a problem, and --fail-on-problem was given
"""


def _split_names(text: str) -> list[str]:
    """Split a list of columns at its commas. A backslash keeps a comma in a name."""
    return [n.replace("\\,", ",").strip() for n in re.split(r"(?<!\\),", text) if n.strip()]


NAME_LIST: dict[str, Any] = {"type": _split_names, "action": "extend", "metavar": "A,B"}


def parser() -> argparse.ArgumentParser:
    """Build the parser. A flag that is not given, and has no default, is absent from its result."""
    top = argparse.ArgumentParser(
        prog="ecp-polars", description="Find where the distribution of a table's rows changes."
    )
    top.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    _add_detect(commands)
    _add_compare(commands)
    _add_track(commands)
    _add_ledger(commands)
    return top


def _add_command(commands: Any, name: str, purpose: str, **more: Any) -> argparse.ArgumentParser:
    command: argparse.ArgumentParser = commands.add_parser(
        name,
        help=purpose,
        description=f"{purpose[0].upper()}{purpose[1:]}.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
        **more,
    )
    return command


def _add_detect(commands: Any) -> None:
    usage = "%(prog)s FILE [--columns a,b] [--by g] [--order-by t] [options]"
    purpose = "list the change points of a file, one a line"
    detect = _add_command(commands, "detect", purpose, usage=usage, epilog=DETECT_EPILOG)
    _add_analysis(detect, "What orders each series. By default, the file does.")
    detect.add_argument(
        "--batch-rows", type=int, metavar="N", help="Read whole groups about N rows at a time."
    )
    _add_flags(detect, [a for a in arguments_of(PanelOptions) if a.name not in ("by", "order_by")])
    _add_options(detect, [a for a in arguments_of(TableOptions) if a.name != "keep"], {})


def _add_compare(commands: Any) -> None:
    usage = "%(prog)s HISTORY (NEW | --at VALUE) [--columns a,b] [--by g] [--order-by t] [options]"
    purpose = "compare new rows, such as a pull request's benchmarks, with their history"
    compare = _add_command(commands, "compare", purpose, usage=usage, epilog=COMPARE_EPILOG)
    add = compare.add_argument
    add("history", metavar="HISTORY", help=FILE_HELP)
    add("new", metavar="NEW", nargs="?", help="The new rows, likewise. - is standard input.")
    add(
        "--at",
        metavar="VALUE",
        help="In place of NEW, the first --order-by value of HISTORY that is new. For the files "
        "of a benchmark tool, a commit, a time or a run's number.",
    )
    _add_roles(compare, "Each is compared by itself", "What orders each series.")
    _add_outcome(compare, "Exit with 3 if a significant change passes the filters.")
    options = [a for a in arguments_of(CompareOptions) if a.name not in ("by", "order_by")]
    _add_flags(compare, [a for a in options if a.name not in Filters.names()])
    filters = compare.add_argument_group("what is reported, and fails --fail-on-change")
    _add_flags(filters, arguments_of(Filters))
    _add_reading(compare)


def _add_track(commands: Any) -> None:
    usage = "%(prog)s FILE --ledger FOLDER --order-by t [--columns a,b] [--by g] [options]"
    purpose = "report each change of a growing file once, for cron and CI"
    track = _add_command(commands, "track", purpose, usage=usage, epilog=TRACK_EPILOG)
    _add_analysis(track, "The column of times or numbers that orders each series.")
    _add_flags(track, arguments_of(PanelOptions, "fdr", "on_error"))
    add = track.add_argument_group("the ledger").add_argument
    add(
        "--ledger", metavar="FOLDER", required=True, help="A path or a URL. The first run makes it."
    )
    add("--append", action="store_true", help="FILE has only new rows. The ledger keeps the rest.")
    add("--run-id", metavar="TEXT", help="A repeated one gets its alerts again. By default, new.")
    add("--source", metavar="TEXT", help="Names the table. The ledger refuses any other.")
    add("--now", metavar="TIME", help="What staleness and age count back from.")
    add("--dry-run", action="store_true", help="Leave the ledger as it is.")
    add("--keep-pending", action="store_true", help="Offer the alerts until they are acknowledged.")
    add("--fail-on-problem", action="store_true", help="Exit with 4 if any series has a problem.")
    tracking = [a for a in arguments_of(TrackerOptions) if a.name not in Filters.names()]
    _add_flags(track.add_argument_group("what a run looks at, and when it alerts"), tracking)
    options = [
        *arguments_of(Filters),
        *arguments_of(TableOptions, "separately", "bucket", "slices"),
    ]
    _add_options(track, options, UNATTENDED_DEFAULTS | LEDGER_DEFAULTS)


def _add_analysis(command: argparse.ArgumentParser, order_by_help: str) -> None:
    """Add the flags for the input and the output, which `detect` and `track` share."""
    add = command.add_argument
    add(
        "file",
        metavar="FILE",
        nargs="?",
        help=f"{FILE_HELP} Leave it out, or pass -, to read standard input.",
    )
    _add_roles(command, "Analysed together", order_by_help)
    add(
        "--method",
        choices=list(METHODS),
        default="divisive",
        help="auto learns what is normal for each series, and suits most real data. The others "
        "are the published methods. Default: divisive.",
    )
    add("--report", metavar="HTML", default=None, help="Also write a page with charts.")
    _add_outcome(command, "Exit with 3 if any is listed.")


def _add_roles(command: argparse.ArgumentParser, columns_help: str, order_by_help: str) -> None:
    add_list = partial(command.add_argument, **NAME_LIST, default=[])
    add_list("--columns", help=f"{columns_help}. By default, the other numbers but counters.")
    add_list("--by", help="The columns that tell the series apart.")
    add_list("--order-by", help=order_by_help)


def _add_outcome(command: argparse.ArgumentParser, failure_help: str) -> None:
    command.add_argument("--format", choices=FORMATS, default="table", help="Default: table.")
    command.add_argument("--fail-on-change", action="store_true", default=False, help=failure_help)


def _add_options(
    command: argparse.ArgumentParser, table_options: list[Argument], defaults: dict[str, Any]
) -> None:
    """Add the groups of options. The help shows `defaults` in place of the methods' usual ones."""
    table = command.add_argument_group("what is reported, and fails --fail-on-change")
    [keep] = arguments_of(TableOptions, "keep")
    table.add_argument("--keep", help=keep.meaning.replace("`", ""), **NAME_LIST, default=[])
    _add_flags(table, table_options)
    methods = [a._replace(default=defaults.get(a.name, a.default)) for a in method_arguments()]
    _add_flags(command.add_argument_group("the methods"), methods)
    _add_reading(command)


def _add_reading(command: argparse.ArgumentParser) -> None:
    reading = command.add_argument_group("reading the file, to override what is detected")
    _add_flags(reading, arguments_of(ReadOptions))


def _add_ledger(commands: Any) -> None:
    ledger = _add_command(commands, "ledger", "list, report, verify, rebuild or act on a ledger")
    actions = ledger.add_subparsers(dest="action", required=True, metavar="ACTION")

    def action(name: str, purpose: str) -> argparse.ArgumentParser:
        command = _add_command(actions, name, purpose)
        command.add_argument("folder", metavar="FOLDER", help="The ledger: a path or a URL.")
        return command

    add = action("list", "list the changes, with their ids and statuses").add_argument
    add("--status", choices=STATUSES, action="append", default=[], help="Only these.")
    add("--pending", action="store_true", help="Only those that wait to be acknowledged.")
    add("--format", choices=FORMATS, default="table", help="Default: table.")
    report = action("report", "write a page of the confirmed changes")
    report.add_argument("output", metavar="HTML", help="The page.")
    report.add_argument("--data", metavar="FILE", help="The table, for charts.")
    _add_flags(report.add_argument_group("the charts' model, as the tracker has it"), MODEL_OPTIONS)
    _add_reading(report)
    action("verify", "read every file, and exit with 4 if any is lost, damaged or wrong")
    add = action("rebuild", "derive the other files anew from the log").add_argument
    add("--accept-loss", action="store_true", help="Go on without lost files of the log.")
    add = action("acknowledge", "record that alerts have been delivered").add_argument
    add("delivered", metavar="ID", nargs="+", help="The ids of their changes.")
    add = action("dismiss", "mark changes as dealt with").add_argument
    add("change_id", metavar="ID", nargs="+", help="Their ids.")
    add("--note", metavar="TEXT", required=True, help="Why.")
    add = action("mute", "silence a group or a period, and print the mute's id").add_argument
    add("--group", metavar="KEY=VALUE", action="append", default=[], help="By default, all.")
    add("--since", metavar="TIME", help="Only the changes from this time on.")
    add("--until", metavar="TIME", help="Only the changes before this time.")
    add("--note", metavar="TEXT", help="Why.")
    action("mutes", "list the mutes, as lines of JSON")
    action("unmute", "end a mute").add_argument("mute_id", metavar="ID", help="Its id.")
    add = action("forget", "drop the rows that --append has stored of some groups").add_argument
    add("--group", metavar="KEY=VALUE", action="append", required=True, help="Which groups.")
    add = action("rename-source", "give the ledger's table another name").add_argument
    add("source", metavar="NAME", help="What runs will pass as --source.")


def as_flags(message: str) -> str:
    """Rewrite the options in a message as flags, so that min_size=5 becomes --min-size 5."""
    known = {"columns", "at", "method", "batch_rows", *PanelOptions.names(), *ReadOptions.names()}
    known.update(TableOptions.names(), *(method.options.names() for method in METHODS.values()))
    known.update(TrackerOptions.names())
    for method, command in LEDGER_COMMANDS.items():
        message = message.replace(method, command)

    def flag(match: re.Match[str]) -> str:
        name, value, word = match.groups()
        if name not in known:
            return match[0]
        return f"{_flag(name)} {word or value}" if value not in (None, "True") else _flag(name)

    # Quoted text comes from the user's data, so it is matched first and left unchanged.
    # "group NAME=" introduces the key of a group, which is no option either.
    quoted = r"(?<=[\s\[(])(?:'(?:[^'\\]|\\.)*'|\"[^\"]*\")"
    option = r"(?<=\s)(?<!group )(\w+)=('(\w+)'|'[^']*'|True|\d)?"
    return re.sub(f"{quoted}|{option}", flag, " " + message)[1:]


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _add_flags(group: Any, options: list[Argument]) -> None:
    for option in options:
        types = get_args(option.type) or (option.type,)
        keywords: dict[str, Any] = {"metavar": "TEXT"}
        if bool in types:
            keywords = {"action": argparse.BooleanOptionalAction}
        elif option.name in ("covariates", "slices"):
            keywords = NAME_LIST
        elif option.default == ():
            keywords["action"] = "append"
        elif int in types or float in types:
            keywords = {"metavar": "N", "type": number_or_word}
        meaning = option.meaning.replace("%", "%%").replace("`", "")
        default = "" if option.default in (None, ()) else f" Default: {option.default}."
        group.add_argument(_flag(option.name), help=meaning + default, **keywords)


def number_or_word(text: str) -> float | str:
    """Parse a number if possible. Other text is left for the class of options to validate."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return text
