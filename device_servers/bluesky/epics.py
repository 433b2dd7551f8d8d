"""Bluesky devices for an instrument that our IOC serves. They use pvAccess."""

import asyncio
import functools
from typing import Any

import numpy
from p4p.client.asyncio import Context, Disconnected, RemoteError

from device_servers.bluesky._client import Client, Metadata, Reading
from device_servers.bluesky._devices import Axis, Readable
from protocols.errors import BusyError, InstrumentError, NotConnectedError, OutcomeUnknownError
from protocols.health import Condition, Health

__all__ = ["EpicsAxis", "EpicsReadable"]

_REPLY_SECONDS = 5.0
_ALIVE_SECONDS = 1.0
_INVALID = 3
_FLAG = ["False", "True"]


class EpicsAxis(Axis):
    """One position of a device, such as `EpicsAxis("LAB:RF:CAPACITOR:", "Capacitance")`."""

    def __init__(self, prefix: str, position: str, name: str = "") -> None:
        super().__init__(_EpicsClient(prefix), position, name)


class EpicsReadable(Readable):
    """A device's readings as data, and its settings as configuration."""

    def __init__(self, prefix: str, name: str = "") -> None:
        super().__init__(_EpicsClient(prefix), name)


@functools.cache
def _context() -> Any:
    return Context("pva", nt=False)


class _EpicsClient(Client):
    _readbacks: set[str]

    async def connect(self) -> str:
        members = (await self._get("PVI")).value.todict().values()
        self._readbacks = {each["r"].removeprefix(self.address) for each in members if "r" in each}
        return str(_value_of(await self._get("Describe")))

    async def metadata(self, name: str) -> Metadata:
        readback = self._readback(name)
        record = await self._get(readback)
        value, source = _value_of(record), f"pva://{self.address}{readback}"
        if isinstance(value, bool | str):
            return Metadata(source, type(value), False, "", None)
        # The IOC serves a whole number that can be written as a double with no decimals.
        precision = record.display.precision
        item_type = float if precision else int
        return Metadata(source, item_type, isinstance(value, list), record.display.units, precision)

    async def read(self, name: str) -> Reading:
        await self._put("Refresh", name)
        refresh, record = await self._get("Refresh"), await self._get(self._readback(name))
        for alarm in (record.alarm, refresh.alarm):
            if alarm.severity >= _INVALID:
                raise await self._explained(name, alarm.message)
        at = record.timeStamp.secondsPastEpoch + record.timeStamp.nanoseconds / 1e9
        return Reading(_value_of(record), at, record.alarm.severity)

    async def write(self, name: str, value: float) -> None:
        try:
            await self._put(name, float(value))
        except RemoteError as error:
            text = f"The IOC refused the put, as it does during a move. It says: {error}"
            raise self.error(name, BusyError.reason, text) from None
        alarm = (await self._get(name)).alarm  # A put that has failed completes too.
        if alarm.severity >= _INVALID:
            report, start = _value_of(await self._get("WriteError")), f"{name}: {alarm.message}: "
            if report.startswith(start):
                raise self.error(name, alarm.message, report.removeprefix(start))
            raise await self._explained(name, alarm.message)

    async def health(self) -> Health:
        state, status = await self._get("State"), await self._get("Status")
        return Health(Condition[_value_of(state)], _value_of(status))

    def _readback(self, name: str) -> str:
        return name if name in self._readbacks else f"{name}_RBV"

    async def _explained(self, name: str, reason: str) -> InstrumentError:
        status = _value_of(await self._get("Status"))
        return self.error(name, reason, f"The record is INVALID with {reason}. Status: {status}")

    async def _get(self, name: str) -> Any:
        try:
            return await asyncio.wait_for(_context().get(self.address + name), _REPLY_SECONDS)
        except (TimeoutError, Disconnected):
            raise self.error(name, NotConnectedError.reason, "The IOC does not answer.") from None

    async def _put(self, name: str, value: object) -> None:
        """A put with completion, which may take any time for as long as the IOC answers."""
        await self._get(name)  # Otherwise the put would wait for an absent IOC to return.
        put = asyncio.ensure_future(
            _context().put(self.address + name, {"value": value}, wait=True)
        )
        try:
            while not (await asyncio.wait([put], timeout=_ALIVE_SECONDS))[0]:
                await self._get("State")
            put.result()
        except (Disconnected, NotConnectedError):
            text = "The IOC stopped answering before the put was complete."
            raise self.error(name, OutcomeUnknownError.reason, text) from None
        finally:
            put.cancel()


def _value_of(record: Any) -> Any:
    value = record.value
    if record.getID().startswith("epics:nt/NTEnum"):
        return bool(value.index) if value.choices == _FLAG else value.choices[value.index]
    return numpy.asarray(() if value is None else value).tolist()
