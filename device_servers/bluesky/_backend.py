"""Joins an ophyd-async signal to one value of a client."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from ophyd_async.core import SignalBackend

from device_servers.bluesky._values import (
    GAP,
    SEVERITIES,
    Document,
    data_key,
    datatype,
    document,
    to_send,
)
from device_servers.client import pending
from device_servers.client.base import Attribute, Client, Reading, error_for
from protocols.errors import InstrumentError
from protocols.health import Condition
from protocols.parameter import Kind, Limits

log = logging.getLogger("device_servers.bluesky")


class Backend(SignalBackend):  # type: ignore[misc]
    def __init__(self, client: Client, name: str) -> None:
        self.client, self._name = client, name
        self._warning = ""
        """What the instrument warned of at the end of our last write."""
        self._subscription = ExitStack()
        super().__init__(datatype(self.attribute.expected))

    @property
    def attribute(self) -> Attribute:
        return self.client.attributes[self._name]

    def source(self, name: str, read: bool) -> str:
        return self.attribute.source

    async def connect(self, timeout: float) -> None:
        """The device has connected the client."""

    async def get_datakey(self, source: str) -> Document:
        return data_key(self.attribute, (await known_ranges(self.client)).get(self._name))

    async def get_reading(self) -> Document:
        return await asyncio.to_thread(lambda: self._document(self._read()))

    async def get_value(self) -> Any:
        """No run records this, so it gives even a position that is in doubt."""
        reading = await asyncio.to_thread(self._read)
        return document(self.attribute.expected, reading.value, reading.time)["value"]

    async def get_location(self) -> dict[str, Any]:
        return dict.fromkeys(("setpoint", "readback"), await self.get_value())

    async def check(self, value: Any) -> None:
        with self._named_errors():
            ranges = await asyncio.to_thread(self.client.ranges)
            to_send(self.attribute, value, ranges.get(self._name))

    async def put(self, value: Any) -> None:
        with self._named_errors():
            sent = to_send(self.attribute, value)
            write = await asyncio.to_thread(pending.write, self.client, self._name, sent)
            try:
                while not await asyncio.to_thread(write.has_ended):  # MoveTimeout ends this wait.
                    pass
            finally:
                write.abandon()
        self._warning = write.warning
        if write.warning:
            log.warning("%s %s: %s", self.client.name, self._name, write.warning)

    def set_callback(self, callback: Callable[[Document], None] | None) -> None:
        """The first reading is given at once, so that a new suspender holds the very next plan."""
        self._subscription.close()
        if callback is None:
            return
        loop, subscriber = asyncio.get_running_loop(), _Subscriber(callback)

        def hear(reading: Reading) -> None:
            with suppress(RuntimeError):  # The loop has been closed.
                loop.call_soon_threadsafe(subscriber.tell, self._update(reading))

        first = self._update(*self.client.read([self._name]))
        self._subscription.enter_context(self.client.watching(self._name, hear))
        self._subscription.callback(subscriber.close)
        subscriber.tell(first)

    def _read(self) -> Reading:
        (reading,) = self.client.read([self._name])
        if reading.reason:
            with self._named_errors():
                raise error_for(reading.reason, reading.error)
        return reading

    def _document(self, reading: Reading) -> Document:
        """A run keeps no severity, so a position in doubt would look like any other."""
        value = None if self._is_doubtful_position(reading) else reading.value
        severity = SEVERITIES.get(reading.quality, 0)
        return document(self.attribute.expected, value, reading.time, severity)

    def _update(self, reading: Reading) -> Document:
        if self._name == "State" and reading.value is None:
            reading = reading._replace(value=Condition.UNKNOWN.name, quality="VALID")
        elif self._is_doubtful_position(reading):
            reading = Reading(self._name, reading.time)
        return self._document(reading)

    def _is_doubtful_position(self, reading: Reading) -> bool:
        """An operator's alarm limit gives the same qualities, and is no reason for doubt."""
        if self.attribute.kind != Kind.POSITION.name or reading.quality not in ("WARNING", "ALARM"):
            return False
        if self._warning or reading.quality == "ALARM":
            return bool(self._warning)
        with suppress(InstrumentError):
            low, high = self.client.warning_limits(self._name)
            return bool(low < reading.value < high)
        return True

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except InstrumentError as error:
            raise error_for(error.reason, f"{self.client.name} {self._name}: {error}") from None


class _Subscriber:
    """A gap repeats the last value with its time. NaN would release a tripped `SuspendCeil`."""

    def __init__(self, callback: Callable[[Document], None]) -> None:
        self._callback: Callable[[Document], None] | None = callback
        self._last: Document | None = None

    def tell(self, now: Document) -> None:
        if last := self._last:
            if now["alarm_severity"] == GAP:
                now = last | {"alarm_severity": GAP}
            if now | {"timestamp": last["timestamp"]} == last:
                return
        self._last = now
        if self._callback:
            self._callback(now)

    def close(self) -> None:
        """Updates may still be waiting in the event loop."""
        self._callback = None


async def known_ranges(client: Client) -> dict[str, Limits]:
    """For data keys, which can do without."""
    with suppress(InstrumentError):
        return await asyncio.to_thread(client.ranges)
    return {}
