"""Every sample of an instrument's stream, in blocks."""

import itertools
import queue
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

from device_servers.client import pending
from device_servers.client.base import Client, Described, Reading
from device_servers.errors import ToolError
from device_servers.registry import INSTRUMENTS
from protocols.errors import InstrumentError
from protocols.health import Condition
from protocols.plain import iso_time
from protocols.stream import StreamState

_LOOK_SECONDS = 0.1
_SILENCE_SECONDS = 1.0


class Block(NamedTuple):
    times: list[float]
    columns: list[list[Any]]
    """One for each name. Each second without samples gives one sample of None."""


class StreamReader:
    """It joins a stream that runs already. Otherwise it starts one, and stops it at the end."""

    def __init__(self, client: Client, names: Sequence[str], tell: Callable[[str], None]) -> None:
        self._client, self._tell = client, tell
        self._stream = stream = stream_of(client)
        carried = {each[key]: each for each in stream["columns"] for key in ("value", "series")}
        if others := [name for name in names if name not in carried]:
            values = ", ".join(each["value"] for each in stream["columns"])
            raise ToolError(f"A burst cannot carry {others[0]}. It can carry {values}.")
        self._fields = list(dict.fromkeys(carried[name]["field"] for name in names))
        self._columns = [carried[name]["series"] for name in names]
        self._times = stream["times"]
        self._series = list(dict.fromkeys([self._times, *self._columns]))
        self._heard: queue.SimpleQueue[Reading] = queue.SimpleQueue()
        self._blocks: dict[float, dict[str, Reading]] = {}
        self._is_ours = False
        self._is_out = False
        self._has_block = False
        self._lost = 0
        self._servers_count = 0

    def blocks(self, stop: threading.Event) -> Generator[Block, None, None]:
        with ExitStack() as stack:
            stack.enter_context(self._client.listening(self._series, self._heard.put))
            is_running = self._state() is StreamState.RUNNING
            if fields := self._choose_fields(is_running):
                stack.callback(self._put_back, fields)
            if is_running:
                self._servers_count = self._read_count() or 0
            else:
                self._start()
            stack.callback(self._tell_of_losses)
            stack.callback(self._stop)
            heard_at = time.monotonic()
            while not stop.is_set():
                with suppress(queue.Empty):
                    yield from self._take(self._heard.get(timeout=_LOOK_SECONDS))
                    heard_at = time.monotonic()
                if time.monotonic() - heard_at > _SILENCE_SECONDS:
                    yield from self._bridge_silence()
                    heard_at = time.monotonic()
            has_ended = self._is_ours
            self._stop()
            with suppress(queue.Empty):  # The last blocks are still on their way.
                for _ in itertools.count() if has_ended else range(self._heard.qsize()):
                    yield from self._take(self._heard.get(timeout=2 * _LOOK_SECONDS))

    def count_lost(self) -> int:
        """The samples lost since we began, on the line or on the way to us. Asks the server."""
        if (count := self._read_count()) is not None:
            is_new_stream = count < self._servers_count
            self._lost += count if is_new_stream else count - self._servers_count
            self._servers_count = count
        return self._lost

    def _read_count(self) -> int | None:
        return self._client.read([self._stream["lost"]])[0].value  # type: ignore[no-any-return]

    def _state(self) -> StreamState | None:
        """None while the instrument cannot be reached."""
        condition = self._client.health().condition
        if condition is Condition.UNKNOWN:
            return None
        if (name := self._stream["state"]) in self._client.attributes:
            return StreamState.__members__.get(self._client.read([name])[0].value)
        return StreamState.RUNNING if condition is Condition.RUNNING else StreamState.STOPPED

    def _choose_fields(self, is_running: bool) -> list[str] | None:
        """Returns what the fields were, if they had to be changed."""
        (fields,) = self._client.read([self._stream["fields"]])
        if fields.error:
            raise ToolError(fields.error)
        if missing := [each for each in self._fields if each not in fields.value]:
            if is_running:
                raise ToolError(f"A burst is running already, and lacks {', '.join(missing)}.")
            # The others stay, because a server's clients get no reading that the stream lacks.
            pending.write(self._client, fields.name, [*fields.value, *missing]).wait()
        return fields.value if missing else None

    def _put_back(self, fields: list[str]) -> None:
        try:
            pending.write(self._client, name := self._stream["fields"], fields).wait()
        except (ToolError, InstrumentError) as error:
            self._tell(f"{name} was not set back to {' '.join(fields)}. {error}")

    def _start(self) -> None:
        pending.call(self._client, self._stream["start"]).wait()
        self._is_ours, self._servers_count = True, 0

    def _stop(self) -> None:
        is_ours, self._is_ours = self._is_ours, False
        if is_ours:
            try:
                pending.call(self._client, self._stream["stop"]).wait()
            except (ToolError, InstrumentError) as error:
                raise ToolError(f"Cannot make sure that no burst runs. {error}") from None

    def _tell_of_losses(self) -> None:
        if lost := self.count_lost():
            self._tell(f"{lost} of the burst's samples were lost.")

    def _take(self, reading: Reading) -> Iterator[Block]:
        """The series of one block all have the same time. Over EPICS they come in any order."""
        if reading.value is None:
            return
        block = self._blocks.setdefault(reading.time, {})
        block[reading.name] = reading
        if len(block) < len(self._series):
            return
        for at in list(self._blocks):
            older = self._blocks.pop(at)
            if older is block:
                break
            if self._has_block or self._times in older:  # Or we began in the middle of it.
                self._lost += len(next(iter(older.values())).value)
                self._tell(f"{iso_time(at)} A block of samples was lost on its way.")
        self._is_out, self._has_block = False, True
        yield Block(block[self._times].value, [block[name].value for name in self._columns])

    def _bridge_silence(self) -> Iterator[Block]:
        """An outage ends a stream. It gets an empty sample, and our own stream is started again."""
        state = self._state()
        if state is StreamState.STOPPED and not self._is_out:
            self._is_ours = False
            raise ToolError("Somebody else has stopped the burst.")
        if not self._is_out:
            self._is_out, status = True, self._client.health().text
            self._tell(f"{iso_time(time.time())} No samples are coming. {status}")
        yield Block([time.time()], [[None] for _ in self._columns])
        if self._is_ours and state in (StreamState.STOPPED, StreamState.FAILED):
            with suppress(ToolError, InstrumentError):
                self.count_lost()
                self._choose_fields(is_running=False)  # A server forgets them when it restarts.
                self._start()


def stream_of(client: Client) -> Described:
    """An older server does not describe its stream, but our own catalog of its class does."""
    stream = client.description.get("stream")
    if not stream and (entry := INSTRUMENTS.get(client.description.get("class", ""))):
        stream = entry.catalog.description().get("stream")
    if not stream or stream["start"] not in client.commands:
        raise ToolError(f"{client.name} has no burst mode.")
    return dict(stream)
