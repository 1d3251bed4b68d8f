"""What the commands share for their output: printing, and the exit codes."""

import errno
import io
import os
import sys
from collections.abc import Sequence

from ecp_polars.cli.arguments import as_flags
from ecp_polars.report.formats import escape_markdown
from ecp_polars.report.wording import printable

SUCCESS, FILE_ERROR, INPUT_ERROR, CHANGED, UNHEALTHY = 0, 1, 2, 3, 4
INTERRUPTED, PIPE_CLOSED = 130, 141  # as in a shell: 128 plus the number of SIGINT or SIGPIPE

MAX_COMMENT_CHANGES = 100  # in Markdown; GitHub refuses a comment of more than 65,536 characters
NOTHING_TESTED = "Nothing was tested.\n"
GATE_TESTED_NOTHING = "Nothing was tested, so --fail-on-change cannot pass."


def write_alike_on_every_system() -> None:
    """Make redirected output UTF-8 with bare line feeds on Windows too.

    Its default code page lacks most letters, and its line ends would alter text in a CSV cell.
    """
    for stream in (sys.stdout, sys.stderr):
        if sys.platform == "win32" and isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if os.environ.get("PYTHONIOENCODING") else "utf-8"
            stream.reconfigure(encoding=encoding, errors=stream.errors, newline="\n")


def print_result(text: str, format: str = "table") -> None:
    """Print to standard output: a table in the terminal's encoding, and other formats in UTF-8."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = sys.stdout.encoding if format == "table" else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        print(text, end="", flush=True)
    except OSError as error:
        if sys.platform == "win32" and error.errno == errno.EINVAL:  # its code for a closed pipe
            raise BrokenPipeError from error
        raise


def print_message(kind: str, message: object) -> None:
    """Print a warning or an error to standard error, with its options written as flags."""
    print(f"ecp-polars: {kind}: {printable(as_flags(str(message)))}", file=sys.stderr)


def fail(message: object, code: int = INPUT_ERROR) -> int:
    """Print an error, and return the exit code."""
    print_message("error", message)
    return code


def markdown_paragraphs(paragraphs: Sequence[str]) -> str:
    """Write each text as a paragraph, with a blank line before it."""
    return "".join(f"\n{escape_markdown(text)}\n" for text in paragraphs)
