"""What a notifier is given. Keys and names come from users' data, and must stay text."""

import copy
import html
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from airflow.providers.common.compat.sdk import BaseNotifier, Context

from ecp_polars import Run
from ecp_polars.report.wording import count, printable

CONTEXT_KEY = "changes"
MOST_SENTENCES = 20
LONGEST_BODY = 3000  # characters: with its title and link, within one message of a chat
ZERO_WIDTH_SPACE = "\u200b"


@dataclass(frozen=True)
class Message:
    """A run's news, spelt for each kind of channel. Templates have it as `changes`."""

    title: str
    sentences: list[str]
    link: str | None
    change_ids: list[str]

    @classmethod
    def of(cls, run: Run, task: str, link: str | None) -> "Message":
        """Put a run's alerts and retractions into words."""
        news = {"new change": run.alerts.height, "retraction": run.retractions.height}
        title = " and ".join(count(number, noun) for noun, number in news.items() if number)
        sentences = _within_length(run.summary(MOST_SENTENCES).splitlines())
        if not run.health.ok:
            sentences.append(f"{run.health}.")
        return cls(printable(f"{title} in {task}"), sentences, link, change_ids(run))

    @property
    def text(self) -> str:
        """Plain text."""
        return "\n".join(filter(None, [self.title, *self.sentences, self.link]))

    @property
    def html(self) -> str:
        """The body of an email."""
        items = "".join(f"<li>{html.escape(sentence)}</li>" for sentence in self.sentences)
        link = f'<p><a href="{html.escape(self.link)}">Open the report</a></p>' if self.link else ""
        return f"<p>{html.escape(self.title)}</p><ul>{items}</ul>{link}"

    @property
    def markdown(self) -> str:
        """For a chat that reads Markdown. In a block of code, nothing formats or mentions."""
        return self._block + (f"\n[Open the report]({self.link})" if self.link else "")

    @property
    def slack(self) -> str:
        """For Slack, which obeys `<!channel>` even in a block of code."""
        link = f"\n<{html.escape(self.link)}|Open the report>" if self.link else ""
        return html.escape(self._block, quote=False) + link

    @property
    def _block(self) -> str:
        lines = "\n".join([self.title, *self.sentences])
        return "```\n" + re.sub("`(?=`)", f"`{ZERO_WIDTH_SPACE}", lines) + "\n```"

    def __str__(self) -> str:
        return self.text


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


def _within_length(sentences: list[str]) -> list[str]:
    kept, room = list[str](), LONGEST_BODY
    for index, sentence in enumerate(sentences):
        if len(sentence) > room and kept:
            return [*kept, f"and {count(len(sentences) - index, 'more line')} in the report"]
        kept.append(sentence[:room])
        room -= len(sentence)
    return kept
