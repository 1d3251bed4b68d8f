"""One line of progress on standard error."""

import sys
import time

DELAY_SECONDS = 1.0  # A shorter run shows no progress.
REFRESH_SECONDS = 0.2


def _is_interactive() -> bool:
    stream = sys.stderr
    return stream is not None and (
        stream.isatty() or type(stream).__module__.startswith("ipykernel")
    )


class Progress:
    """Shows `status` and the time taken once a run has lasted a while, and erases it after."""

    def __init__(self, wanted: bool | None) -> None:
        self.status = ""
        self._wanted = wanted
        self._started = time.monotonic()
        self._due = self._started + DELAY_SECONDS
        self._width = 0

    def refresh(self, done: int, total: int) -> None:
        """Redraw the line if it is due; `done` of the current step's `total` tasks have ended."""
        now = time.monotonic()
        if now < self._due or not (_is_interactive() if self._wanted is None else self._wanted):
            return
        self._due = now + REFRESH_SECONDS
        line = f"ecp: {self.status}, {done / total:.0%} ({now - self._started:.0f} s)"
        self._width = max(self._width, len(line))
        print("\r" + line.ljust(self._width), end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        """Erase the line."""
        if self._width:
            print("\r" + " " * self._width + "\r", end="", file=sys.stderr, flush=True)
