"""One position of an instrument, as Bluesky's motor."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from typing import Any, cast

from ophyd_async.core import CALCULATE_TIMEOUT, AsyncStatus, WatchableAsyncStatus, WatcherUpdate

from device_servers.bluesky._backend import log
from device_servers.bluesky._devices import Connect, Values, identity_of
from device_servers.bluesky._signals import WritableSignal
from device_servers.bluesky._values import Documents
from device_servers.client.base import Client
from device_servers.registry import INSTRUMENTS, BuiltIn
from protocols.errors import ConfigurationError, InstrumentError, MoveError
from protocols.parameter import Kind

_PROGRESS_SECONDS = 0.2


class Axis(Values):
    """Not a `StandardMovable`, whose `stop` and second `set` take the drive to have halted."""

    def __init__(
        self, connect: Connect, address: str, position: str, name: str, class_name: str
    ) -> None:
        self._position = position
        super().__init__(connect, address, name, class_name)

    def set(self, value: float, timeout: Any = CALCULATE_TIMEOUT) -> WatchableAsyncStatus:
        """Done when the move has ended. It fails unless the server's verdict is that it is done."""
        move = self._signal.set(target := float(value), timeout)
        return WatchableAsyncStatus(self._progress(move, target), name=self.name)

    async def stop(self, success: bool = False) -> None:
        """Withdraw the moves that wait, and wait for the end of the one that has been sent.

        The RunEngine gives `success` on a pause, which must not have to wait.
        """
        if under_way := self._signal._withdraw(success):
            log.warning("%s cannot be halted, so its move runs to the end.", self.name)
            if not success:
                await asyncio.wait(under_way)

    async def check_value(self, value: float) -> None:
        await self._signal.check_value(value)

    async def locate(self) -> dict[str, Any]:
        return await self._signal.locate()

    def subscribe_reading(self, function: Callable[[Documents], None]) -> None:
        self._signal.subscribe_reading(function)

    subscribe = subscribe_reading

    def clear_sub(self, function: Callable[[Documents], None]) -> None:
        self._signal.clear_sub(function)

    async def read(self) -> Documents:
        """A scan ends at a position that is in doubt, because all further ones would be too."""
        found = await super().read()
        if found[self.name]["alarm_severity"] > 0 and math.isnan(found[self.name]["value"]):
            health = await asyncio.to_thread(self._client.health)
            raise MoveError(f"{self._address} {self._position}: {health.text}")
        return found

    @property
    def _signal(self) -> WritableSignal:
        return cast(WritableSignal, self._client and self._signals[self._position])

    def _choose(self, client: Client) -> list[str]:
        positions = [n for n, each in client.attributes.items() if each.kind == Kind.POSITION.name]
        if self._position not in positions:
            raise ConfigurationError(
                f"{self._address} has no position {self._position!r}. "
                f"It has {', '.join(positions) or 'none'}."
            )
        self._main, self._data = self._position, [self._position]
        self._configuration = identity_of(client)
        return self._data + self._configuration

    def _class_for_mock(self) -> str:
        """Among our own instruments, the position tells."""
        ours = (each for each in INSTRUMENTS.values() if isinstance(each, BuiltIn))
        found = (each.name for each in ours if self._position in each.catalog.attributes)
        return self._class_name or next(found, "")

    def _key(self, name: str) -> str:
        return str(self.name) if name == self._position else super()._key(name)

    async def _progress(self, move: AsyncStatus, target: float) -> AsyncIterator[WatcherUpdate]:
        attribute, initial = self._signal._backend.attribute, None
        async with move:
            while not move.done:
                await asyncio.wait([move.task], timeout=_PROGRESS_SECONDS)
                if math.isfinite(current := await self._position_now(move)):
                    initial = current if initial is None else initial
                    yield WatcherUpdate(
                        name=self.name,
                        current=current,
                        initial=initial,
                        target=target,
                        unit=attribute.expected.unit,
                        precision=attribute.precision,
                    )
            await move

    async def _position_now(self, move: AsyncStatus) -> float:
        """NaN if it is not known. The verdict on the move tells of any trouble."""
        if move.done:
            return float(arrival[1]) if (arrival := self._signal._arrival) else math.nan
        with suppress(InstrumentError):
            return float(await self._signal.get_value())
        return math.nan
