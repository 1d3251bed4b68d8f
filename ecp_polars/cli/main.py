"""Running a command, and turning its warnings and errors into lines and exit codes."""

import os
import sys
import warnings
from collections.abc import Sequence

from ecp_polars.cli.arguments import as_flags, parser
from ecp_polars.cli.codes import FILE_ERROR, INPUT_ERROR, INTERRUPTED, PIPE_CLOSED
from ecp_polars.cli.detect import detect
from ecp_polars.cli.ledger import act_on_ledger
from ecp_polars.cli.output import tell
from ecp_polars.cli.track import track
from ecp_polars.errors import EcpWarning, InputError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    given = vars(parser().parse_args(arguments))
    warned: list[str] = []

    def show(message: object, *_: object, **__: object) -> None:
        warned.append(as_flags(str(message)))
        tell("warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("default", EcpWarning)
        warnings.showwarning = show
        try:
            command = given.pop("command")
            if command == "ledger":
                return act_on_ledger(**given)
            return (detect if command == "detect" else track)(warned, **given)
        except (InputError, ImportError) as error:
            tell("error", error)
            return INPUT_ERROR
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return PIPE_CLOSED
        except OSError as error:
            tell("error", error)
            return FILE_ERROR
        except KeyboardInterrupt:
            return INTERRUPTED
