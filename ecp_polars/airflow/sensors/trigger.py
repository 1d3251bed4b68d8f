"""The trigger of deferred sensors. Airflow stores this module's path and the arguments."""

import asyncio
from collections.abc import AsyncIterator
from typing import Any

from airflow.triggers.base import BaseTrigger, TriggerEvent
from asgiref.sync import sync_to_async

from ecp_polars.airflow.context import is_permanent
from ecp_polars.airflow.sensors.watch import Watch
from ecp_polars.report.wording import printable


class NewRowsTrigger(BaseTrigger):
    """Checks `Watch(**watch)` every `interval` seconds, until it is ready or raises an error."""

    def __init__(self, watch: dict[str, Any], interval: float) -> None:
        BaseTrigger.__init__(self)
        self.watch, self.interval = watch, interval

    def serialize(self) -> tuple[str, dict[str, Any]]:
        return f"{__name__}.NewRowsTrigger", {"watch": self.watch, "interval": self.interval}

    async def run(self) -> AsyncIterator[TriggerEvent]:
        """Check in a separate thread, so as not to block the event loop that all triggers share."""
        check = sync_to_async(Watch(**self.watch).check, thread_sensitive=False)
        while True:
            try:
                is_ready, reason = await check()
            except Exception as error:
                yield TriggerEvent({"error": str(error), "is_final": is_permanent(error)})
                return
            if is_ready:
                yield TriggerEvent({"reason": reason})
                return
            self.log.info("%s", printable(reason))
            await asyncio.sleep(self.interval)
