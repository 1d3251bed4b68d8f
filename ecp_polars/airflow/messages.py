"""What a notifier is given. Keys and names come from users' data, and must stay text."""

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
MOST_SENTENCES = 20
# The most characters that a channel takes: the subject of SNS, a message of Discord, which is the
# shortest of any chat's, and a block of Slack.
LONGEST_TITLE, LONGEST_MESSAGE, LONGEST_BLOCK = 99, 2000, 3000
TEMPLATE_ROOM = 100  # characters that a message leaves for what a template puts around it
ZERO_WIDTH_SPACE = "\u200b"


@dataclass(frozen=True)
class Message:
    """A run's news, spelt for each kind of channel. Templates have it as `changes`.

    A channel refuses a text that is too long, and would do so on every later run too, since the
    alerts stay pending. So each form leaves out as many of the `lines` as it must.
    """

    title: str
    lines: list[str]
    link: str | None
    change_ids: list[str]

    @classmethod
    def of(cls, run: Run, task: str, link: str | None) -> "Message":
        """Put a run's alerts and retractions into words."""
        news = {"new change": run.alerts.height, "retraction": run.retractions.height}
        title = " and ".join(count(number, noun) for noun, number in news.items() if number)
        lines = run.summary(MOST_SENTENCES).splitlines()
        if not run.health.ok:
            lines.append(f"{run.health}.")
        return cls(
            _cut(printable(f"{title} in {task}"), LONGEST_TITLE), lines, link, change_ids(run)
        )

    @property
    def sentences(self) -> list[str]:
        """As many as a block of Slack holds."""
        return _fitting(self.lines, "\n".join, LONGEST_BLOCK - TEMPLATE_ROOM)

    @property
    def text(self) -> str:
        """Plain text."""
        return self._within(LONGEST_MESSAGE, "\n".join, f"\n{self.link}")

    @property
    def html(self) -> str:
        """The body of an email."""
        items = "".join(f"<li>{html.escape(sentence)}</li>" for sentence in self.sentences)
        link = f'<p><a href="{html.escape(self.link)}">Open the report</a></p>' if self.link else ""
        return f"<p>{html.escape(self.title)}</p><ul>{items}</ul>{link}"

    @property
    def markdown(self) -> str:
        """For a chat that reads Markdown. In a block of code, nothing formats or mentions."""
        return self._within(LONGEST_MESSAGE, _as_code, f"\n[Open the report]({self.link})")

    @property
    def slack(self) -> str:
        """For Slack, which obeys `<!channel>` even in a block of code."""
        link = f"\n<{html.escape(self.link or '')}|Open the report>"
        return self._within(LONGEST_BLOCK, lambda lines: html.escape(_as_code(lines), False), link)

    def __str__(self) -> str:
        return self.text

    def _within(self, limit: int, spelt: Callable[[list[str]], str], link: str) -> str:
        """Spell the title and the lines that fit, and the link unless it takes half the room."""
        link = link if self.link and _length(link) <= limit // 2 else ""

        def finished(lines: list[str]) -> str:
            return spelt([self.title, *lines]) + link

        return finished(_fitting(self.lines, finished, limit - TEMPLATE_ROOM))


def change_ids(run: Run) -> list[str]:
    """Return the ids of a run's alerts. Without a ledger, there are none."""
    return run.alerts["change_id"].to_list() if "change_id" in run.alerts.columns else []


def send(message: Message, notifiers: Iterable[Any], context: Context) -> None:
    """Hand a message to each notifier or function, and raise if any fails."""
    for notifier in notifiers:
        own: Any = {**_items(context), CONTEXT_KEY: message}
        if not isinstance(notifier, BaseNotifier):
            notifier(own)
            continue
        # Rendering changes a notifier, and a second use would take users' text for a template.
        # Calling it would hide its failure in Airflow 2.
        fresh = copy.copy(notifier)
        own = {name: getattr(fresh, name) for name in fresh.template_fields} | own
        fresh.render_template_fields(own)
        fresh.notify(own)


def _items(context: Any) -> dict[str, Any]:
    """Copy a context. Airflow 2's warns of each old name that is read from it."""
    return dict(getattr(context, "_context", context))


def _as_code(lines: list[str]) -> str:
    return "```\n" + re.sub("`(?=`)", f"`{ZERO_WIDTH_SPACE}", "\n".join(lines)) + "\n```"


def _fitting(lines: list[str], finished: Callable[[list[str]], str], limit: int) -> list[str]:
    """Leave out later lines, and then shorten the others, until the finished text fits.

    The last line stays, since it tells of any problem, or counts the changes that have no line.
    """
    kept, shown = lines, len(lines) - 1
    while _length(finished(kept)) > limit and shown > 1:
        shown -= 1
        more = count(len(lines) - shown - 1, "more line")
        kept = [*lines[:shown], f"and {more} in the report", lines[-1]]
    longest = limit
    while _length(finished(kept)) > limit and longest > 1:
        longest //= 2
        kept = [_cut(line, longest) for line in kept]
    return kept


def _cut(text: str, longest: int) -> str:
    """Shorten a text in its middle, since a sentence starts with a key and ends with its news."""
    if len(text) <= longest:
        return text
    start = max(longest - 3, 0) // 2
    return f"{text[:start]}...{text[len(text) - start :]}"


def _length(text: str) -> int:
    """Count as the strictest channels do, for which an emoji is two characters."""
    return len(text.encode("utf-16-le", "replace")) // 2
