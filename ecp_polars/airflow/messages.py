"""The message for notifiers. Names come from users' data, and must never act as markup."""

import copy
import html
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from airflow.providers.common.compat.sdk import BaseNotifier, Context

from ecp_polars import Run
from ecp_polars.report.wording import count, printable

CONTEXT_KEY = "changes"
MAX_SENTENCES = 20
# These limits, in characters, are those of an SNS subject, a Discord message (the shortest of any
# chat) and a Slack block.
MAX_TITLE, MAX_MESSAGE, MAX_BLOCK = 99, 2000, 3000
TEMPLATE_ROOM = 100  # So many characters are left for the text that a template adds.
ZERO_WIDTH_SPACE = "\u200b"


@dataclass(frozen=True)
class Message:
    """A run's alerts and retractions, in a form for each channel. Templates have it as `changes`.

    A channel refuses a text that is too long. Since the alerts would stay pending, it would refuse
    every later run's text too. So each form leaves out as many of the `lines` as it must.
    """

    title: str
    lines: list[str]
    link: str | None
    change_ids: list[str]

    @classmethod
    def of(cls, run: Run, task: str, link: str | None) -> "Message":
        """Put a run's alerts and retractions into words."""
        counts = {"new change": run.alerts.height, "retraction": run.retractions.height}
        title = " and ".join(count(number, noun) for noun, number in counts.items() if number)
        lines = run.summary(MAX_SENTENCES).splitlines()
        if not run.health.ok:
            lines.append(f"{run.health}.")
        title = _shorten(printable(f"{title} in {task}"), MAX_TITLE)
        return cls(title, lines, link, change_ids(run))

    @property
    def sentences(self) -> list[str]:
        """As many of the lines as fit in a Slack block."""
        return _lines_that_fit(self.lines, "\n".join, MAX_BLOCK - TEMPLATE_ROOM)

    @property
    def text(self) -> str:
        """Plain text."""
        return self._format(MAX_MESSAGE, "\n".join, f"\n{self.link}")

    @property
    def html(self) -> str:
        """The body of an email."""
        items = "".join(f"<li>{html.escape(sentence)}</li>" for sentence in self.sentences)
        link = f'<p><a href="{html.escape(self.link)}">Open the report</a></p>' if self.link else ""
        return f"<p>{html.escape(self.title)}</p><ul>{items}</ul>{link}"

    @property
    def markdown(self) -> str:
        """For a chat that reads Markdown. A code block disables formatting and mentions."""
        return self._format(MAX_MESSAGE, _code_block, f"\n[Open the report]({self.link})")

    @property
    def slack(self) -> str:
        """For Slack. The text is escaped, since `<!channel>` works even in a code block."""
        link = f"\n<{html.escape(self.link or '')}|Open the report>"
        return self._format(MAX_BLOCK, lambda lines: html.escape(_code_block(lines), False), link)

    def __str__(self) -> str:
        return self.text

    def _format(self, limit: int, join: Callable[[list[str]], str], link: str) -> str:
        """Join the title and the lines that fit. Add the link unless it is over half the limit."""
        link = link if self.link and _utf16_length(link) <= limit // 2 else ""

        def render(lines: list[str]) -> str:
            return join([self.title, *lines]) + link

        return render(_lines_that_fit(self.lines, render, limit - TEMPLATE_ROOM))


def change_ids(run: Run) -> list[str]:
    """Return the ids of a run's alerts. Without a ledger, there are none."""
    return run.alerts["change_id"].to_list() if "change_id" in run.alerts.columns else []


def send(message: Message, notifiers: Iterable[Any], context: Context) -> None:
    """Hand a message to each notifier or function, and raise if any fails."""
    for notifier in notifiers:
        # Airflow 2's context warns of each deprecated key that is read, so its dict is copied.
        values: Any = {**getattr(context, "_context", context), CONTEXT_KEY: message}
        if not isinstance(notifier, BaseNotifier):
            notifier(values)
            continue
        # Rendering overwrites a notifier's templates, so a second use would render users' data.
        fresh = copy.copy(notifier)
        values = {name: getattr(fresh, name) for name in fresh.template_fields} | values
        fresh.render_template_fields(values)
        fresh.notify(values)  # In Airflow 2, calling the notifier itself would hide its failure.


def _code_block(lines: list[str]) -> str:
    return "```\n" + re.sub("`(?=`)", f"`{ZERO_WIDTH_SPACE}", "\n".join(lines)) + "\n```"


def _lines_that_fit(lines: list[str], render: Callable[[list[str]], str], limit: int) -> list[str]:
    """Leave out later lines, and then shorten the others, until the rendered text fits.

    The last line is kept, since it reports any problem, or counts the changes that have no line.
    """
    kept, shown = lines, len(lines) - 1
    while _utf16_length(render(kept)) > limit and shown > 1:
        shown -= 1
        more = count(len(lines) - shown - 1, "more line")
        kept = [*lines[:shown], f"and {more} in the report", lines[-1]]
    max_length = limit
    while _utf16_length(render(kept)) > limit and max_length > 1:
        max_length //= 2
        kept = [_shorten(line, max_length) for line in kept]
    return kept


def _shorten(text: str, max_length: int) -> str:
    """Cut out the middle, since a sentence starts with the series and ends with the change."""
    if len(text) <= max_length:
        return text
    start = max(max_length - 3, 0) // 2
    return f"{text[:start]}...{text[len(text) - start :]}"


def _utf16_length(text: str) -> int:
    """Count characters as the strictest channels do, for which an emoji counts as two."""
    return len(text.encode("utf-16-le", "replace")) // 2
