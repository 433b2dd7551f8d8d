"""The child signals of a device."""

import asyncio
from contextlib import suppress
from typing import Any

from ophyd_async.core import CALCULATE_TIMEOUT, AsyncStatus, SignalR, SignalRW, StoppedError

from device_servers.bluesky._backend import Backend
from protocols.errors import InstrumentError
from protocols.parameter import Kind


class Signal(SignalR):  # type: ignore[misc]
    """A read asks the instrument, even while a subscription has a polled value at hand."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        super().__init__(backend, timeout=None)  # The client has timeouts that name the cause.

    async def read(self, cached: bool | None = False) -> Any:
        return await super().read(cached)

    async def get_value(self, cached: bool | None = False) -> Any:
        return await super().get_value(cached)

    def stage(self) -> AsyncStatus:
        """There is no cache to fill."""
        return AsyncStatus(asyncio.sleep(0), name=self.name)

    unstage = stage


class WritableSignal(Signal, SignalRW):  # type: ignore[misc]
    """A write waits for our earlier ones, because nothing can halt a move."""

    def __init__(self, backend: Backend) -> None:
        self._writes: dict[asyncio.Task[None], Any] = {}
        """With their values. The first is under way, and the others wait."""
        self._arrival: tuple[Any, Any] | None = None
        """The target of our last move, and the position that it gave."""
        self._is_withdrawal_good = True
        super().__init__(backend)

    def set(self, value: Any, timeout: Any = CALCULATE_TIMEOUT) -> AsyncStatus:
        """It fails unless the server's verdict is that it is done."""
        write = asyncio.create_task(self._write(value, list(self._writes)))
        self._writes[write] = value
        write.add_done_callback(self._forget)
        seconds = None if timeout == CALCULATE_TIMEOUT else timeout
        return AsyncStatus(self._outcome(write, seconds), name=self.name)

    async def check_value(self, value: Any) -> None:
        await self._backend.check(value)

    async def locate(self) -> dict[str, Any]:
        """The setpoint is our own target, unrounded, for as long as the drive stays there."""
        setpoint = readback = await self.get_value()
        if self._writes:
            *_, setpoint = self._writes.values()
        elif self._arrival and self._arrival[1] == readback:
            setpoint = self._arrival[0]
        return {"setpoint": setpoint, "readback": readback}

    def _withdraw(self, success: bool) -> "list[asyncio.Task[None]]":
        """Drop the writes that wait. Returns the one that is under way, if any."""
        writes, self._is_withdrawal_good = list(self._writes), success
        for each in writes[1:]:
            each.cancel()
        return writes[:1]

    async def _write(self, value: Any, earlier: "list[asyncio.Task[None]]") -> None:
        for each in earlier:
            await asyncio.wait([each])
            if not each.cancelled():
                each.result()  # After a jam, say, nobody wants the next move.
        self._arrival = None
        if self._mock:  # No server is there to refuse it.
            await self.check_value(value)
        await super().set(value, timeout=None)
        if self._backend.attribute.kind == Kind.POSITION.name:
            with suppress(InstrumentError):
                self._arrival = value, await self.get_value()

    async def _outcome(self, write: "asyncio.Task[None]", seconds: float | None) -> None:
        try:
            await asyncio.wait([write], timeout=seconds)
        finally:
            is_withdrawn = write in list(self._writes)[1:] and write.cancel()
        if not write.done():
            fate = "Nothing was sent" if is_withdrawn else "It cannot be halted, and goes on"
            raise TimeoutError(f"{self.name} was not set within {seconds:g} s. {fate}.")
        if not write.cancelled():
            write.result()
        elif not self._is_withdrawal_good:
            raise StoppedError(f"The move of {self.name} was withdrawn before it was sent.")

    def _forget(self, write: "asyncio.Task[None]") -> None:
        del self._writes[write]
        if not write.cancelled():
            write.exception()  # After a timeout nobody else fetches it, and asyncio would complain.
