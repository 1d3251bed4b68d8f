"""Waiting in the triggerer."""

import asyncio
from collections.abc import AsyncIterator
from typing import Any

from airflow.triggers.base import BaseTrigger, TriggerEvent
from asgiref.sync import sync_to_async

from ecp_polars.airflow.context import is_final
from ecp_polars.airflow.sensors.watch import Watch
from ecp_polars.report.wording import printable


class NewRowsTrigger(BaseTrigger):
    """Looks every `interval` seconds, until a `Watch` with the fields `watch` is ready or fails."""

    def __init__(self, watch: dict[str, Any], interval: float) -> None:
        BaseTrigger.__init__(self)
        self.watch, self.interval = watch, interval

    def serialize(self) -> tuple[str, dict[str, Any]]:
        """Say how to make this trigger again."""
        return f"{__name__}.NewRowsTrigger", {"watch": self.watch, "interval": self.interval}

    async def run(self) -> AsyncIterator[TriggerEvent]:
        """Look in a thread of its own, since all triggers share this one."""
        look = sync_to_async(Watch(**self.watch).look, thread_sensitive=False)
        while True:
            try:
                is_ready, reason = await look()
            except Exception as error:
                yield TriggerEvent({"error": str(error), "is_final": is_final(error)})
                return
            if is_ready:
                yield TriggerEvent({"reason": reason})
                return
            self.log.info("%s", printable(reason))
            await asyncio.sleep(self.interval)
