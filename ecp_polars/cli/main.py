"""Running a command, and turning its warnings and errors into messages and exit codes."""

import os
import sys
import warnings
from collections.abc import Callable, Sequence

from ecp_polars.cli.arguments import as_flags, parser
from ecp_polars.cli.compare import compare
from ecp_polars.cli.detect import detect
from ecp_polars.cli.ledger import act_on_ledger
from ecp_polars.cli.output import (
    FILE_ERROR,
    INTERRUPTED,
    PIPE_CLOSED,
    fail,
    print_message,
    write_alike_on_every_system,
)
from ecp_polars.cli.track import track
from ecp_polars.errors import EcpWarning, InputError

ANALYSES: dict[str, Callable[..., int]] = {"detect": detect, "compare": compare, "track": track}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    write_alike_on_every_system()
    given = vars(parser().parse_args(arguments))
    warning_log: list[str] = []  # for a report or a Markdown comment to repeat

    def show_warning(message: object, *_: object, **__: object) -> None:
        warning_log.append(f"Warning: {as_flags(str(message))}")
        print_message("warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("default", EcpWarning)
        warnings.showwarning = show_warning
        try:
            command = given.pop("command")
            if command == "ledger":
                return act_on_ledger(**given)
            return ANALYSES[command](warning_log, **given)
        except (InputError, ImportError) as error:
            return fail(error)
        except BrokenPipeError:
            # Python flushes standard output at exit, which would fail again on the closed pipe.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return PIPE_CLOSED
        except OSError as error:
            return fail(error, FILE_ERROR)
        except KeyboardInterrupt:
            return INTERRUPTED
