"""A whole instrument, as Bluesky's detector and flyer."""

import asyncio
import math
import time
from collections import deque
from collections.abc import AsyncIterator
from typing import Any

from ophyd_async.core import AsyncStatus

from device_servers.bluesky._devices import OUTAGE, Connect, Values, identity_of
from device_servers.bluesky._flight import Flight, Page
from device_servers.bluesky._values import Documents, data_key
from device_servers.client.base import Attribute, Client, error_for
from device_servers.client.stream import Block, stream_of
from protocols.errors import InvalidValueError, NotAllowedError, NotSupportedError
from protocols.parameter import Kind
from protocols.typed_values import Expected

_DATA = (Kind.READING.name, Kind.POSITION.name)
_CONFIGURATION = (Kind.SETTING.name, Kind.CALIBRATION.name, Kind.CONTROL.name)


class Readable(Values):
    def __init__(self, connect: Connect, address: str, name: str, class_name: str) -> None:
        self._seconds = 0.0
        self._plan: asyncio.Task[Any] | None = None
        """The RunEngine's task, from a kickoff to the end of its plan."""
        self._flight: Flight | None = None
        self._columns: list[str] = []
        self._pages: deque[Page] = deque()
        self._configuration_at_kickoff: Documents = {}
        super().__init__(connect, address, name, class_name)

    async def read(self) -> Documents:
        """A run keeps only values and times, so each severity is a value too."""
        found = await super().read()
        return found | {
            _severity_key(key): each | {"value": each["alarm_severity"], "alarm_severity": 0}
            for key, each in found.items()
        }

    async def describe(self) -> Documents:
        found, severity = await super().describe(), {"dtype": "integer", "dtype_numpy": "<i8"}
        return found | {
            _severity_key(key): {"source": each["source"], "shape": [], **severity}
            for key, each in found.items()
        }

    async def read_configuration(self) -> Documents:
        """A burst fills the line, so no setting can be read during one."""
        if self._is_flying:
            return self._configuration_at_kickoff
        return await super().read_configuration()

    def prepare(self, value: float) -> AsyncStatus:
        """Make the next flight last at least this many seconds."""
        if not (isinstance(value, int | float) and 0 <= value < math.inf):
            raise InvalidValueError(f"A flight lasts a number of seconds from 0 up, not {value!r}.")
        self._seconds = value
        return AsyncStatus(asyncio.sleep(0), name=self.name)

    def kickoff(self) -> AsyncStatus:
        """Done at the first samples. A plan that resumes repeats it, which changes nothing."""
        # The RunEngine tells a flyer nothing of an abort, but its task ends with the plan.
        if (plan := asyncio.current_task()) and plan is not self._plan:
            self._plan, self._pages = plan, deque()
            plan.add_done_callback(self._end_with_plan)
        return AsyncStatus(self._kick_off(self._plan), name=self.name)

    def complete(self) -> AsyncStatus:
        return AsyncStatus(self._complete(), name=self.name)

    async def describe_collect(self) -> dict[str, Documents]:
        stream, attributes = stream_of(self._client), self._client.attributes
        columns = self._columns if self._plan else await self._chosen_columns()
        keys = {
            self._key(name): data_key(_one_sample_of(attributes[name]))
            for name in (stream["times"], *columns, stream["lost"])
        }
        return {f"{self.name}_burst": keys}

    async def collect_pages(self) -> AsyncIterator[dict[str, Any]]:
        stream = stream_of(self._client)
        keys = list(map(self._key, (stream["times"], *self._columns, stream["lost"])))
        for _ in range(len(self._pages)):
            (times, columns), lost = self._pages.popleft()
            data = [
                [math.nan if each is None else float(each) for each in column]
                for column in (times, *columns, [lost] * len(times))
            ]
            yield {
                "time": times,
                "data": dict(zip(keys, data, strict=True)),
                "timestamps": dict.fromkeys(keys, times),
            }

    def _choose(self, client: Client) -> list[str]:
        main, kinds = client.description["main"], {n: a.kind for n, a in client.attributes.items()}
        wanted = [name for name in kinds if name == main or kinds[name] in _DATA + _CONFIGURATION]
        wanted = list(dict.fromkeys(wanted + identity_of(client)))
        present = [name for name in wanted if self._mock or self._is_present(client, name)]
        self._main = main
        self._data = [name for name in present if name == main or kinds[name] in _DATA]
        self._configuration = [name for name in present if name not in self._data]
        return [*client.description["attributes"], "State", "Status"]

    def _is_present(self, client: Client, name: str) -> bool:
        (reading,) = client.read([name])
        if reading.reason in OUTAGE:
            raise error_for(reading.reason, f"{self._address} {name}: {reading.error}")
        return reading.reason != NotSupportedError.reason

    @property
    def _is_flying(self) -> bool:
        return self._flight is not None and not self._flight.has_ended

    async def _chosen_columns(self) -> list[str]:
        stream = stream_of(self._client)
        fields = await self._signals[stream["fields"]].get_value()
        return [each["value"] for each in stream["columns"] if each["field"] in fields]

    async def _kick_off(self, plan: "asyncio.Task[Any] | None") -> None:
        if not self._is_flying:
            columns, configuration = await self._chosen_columns(), await self.read_configuration()
            if plan is not self._plan:  # It was aborted meanwhile.
                return
            if not self._is_flying:  # A resumed plan's kickoff may have overtaken this one.
                self._columns, self._configuration_at_kickoff = columns, configuration
                self._flight = None if self._mock else Flight(self._client, columns, self._pages)
        if self._flight:
            await self._flight.begun()

    async def _complete(self) -> None:
        if self._mock:
            values = [[await self._signals[name].get_value()] for name in self._columns]
            self._pages.append(Page(Block([time.time()], values), 0))
        elif self._flight:
            await self._flight.end_after(self._seconds)
        else:
            raise NotAllowedError(f"{self.name} has had no kickoff in this plan.")
        self._seconds = 0.0

    def _end_with_plan(self, plan: "asyncio.Task[Any]") -> None:
        if plan is self._plan:
            flight, self._flight, self._plan, self._seconds = self._flight, None, None, 0.0
            if flight:
                flight.end_now()


def _severity_key(key: str) -> str:
    return f"{key}-severity"


def _one_sample_of(attribute: Attribute) -> Attribute:
    expected = Expected(attribute.expected.label, float, attribute.expected.unit)
    return Attribute(expected, {}, precision=attribute.precision, source=attribute.source)
