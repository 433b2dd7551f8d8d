"""Every sample of a pyrometer's burst, as rows."""

import itertools
import queue
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress

from device_servers.facility.errors import FacilityError
from device_servers.facility.target.interface import Reading, Target, iso_time
from device_servers.facility.target.rows import Row, Rows
from protocols.errors import InstrumentError
from protocols.health import Condition, Health

_TIMES, _FIELDS, _LOST = "BurstTimes", "BurstFields", "BurstSamplesLost"
_CARRIED = (
    ("OBJECT", "ObjectTemperature", "BurstTemperatures"),
    ("ACTUAL", "ActualTemperature", "BurstActualTemperatures"),
    ("HEAD", "HeadTemperature", "BurstHeadTemperatures"),
    ("BOX", "BoxTemperature", "BurstBoxTemperatures"),
    ("EMISSIVITY", "Emissivity", "BurstEmissivities"),
    ("TRANSMISSION", "Transmission", "BurstTransmissions"),
)
_FIELD_AND_SERIES = {name: (each[0], each[2]) for each in _CARRIED for name in each[1:]}
_LOOK_SECONDS = 0.1
_SILENCE_SECONDS = 1.0


class BurstLog:
    """It joins a burst that runs already. Otherwise it starts one, and stops it at the end."""

    def __init__(self, target: Target, names: Sequence[str], tell: Callable[[str], None]) -> None:
        if "StartBurst" not in target.commands or _TIMES not in target.attributes:
            raise FacilityError(f"{target.name} has no burst mode.")
        if others := [name for name in names if name not in _FIELD_AND_SERIES]:
            carried = ", ".join(scalar for _, scalar, _ in _CARRIED)
            raise FacilityError(f"A burst cannot carry {others[0]}. It can carry {carried}.")
        self._target, self._tell = target, tell
        self._fields = list(dict.fromkeys(_FIELD_AND_SERIES[name][0] for name in names))
        self._columns = [_FIELD_AND_SERIES[name][1] for name in names]
        self._series = list(dict.fromkeys([_TIMES, *self._columns]))
        self._heard: queue.SimpleQueue[Reading] = queue.SimpleQueue()
        self._block: dict[str, Reading] = {}
        self._is_ours = False
        self._is_out = False

    def rows(self, stop: threading.Event) -> Rows:
        with ExitStack() as stack:
            stack.enter_context(self._target.listening(self._series, self._heard.put))
            is_running = _is_bursting(self._target.health())
            if fields := self._choose_fields(is_running):
                stack.callback(self._put_back, fields)
            if not is_running:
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

    def _choose_fields(self, is_running: bool) -> list[str] | None:
        """Returns what BurstFields was, if it had to be changed."""
        (fields,) = self._target.read([_FIELDS])
        if fields.error:
            raise FacilityError(fields.error)
        if missing := [each for each in self._fields if each not in fields.value]:
            if is_running:
                raise FacilityError(f"A burst is running already, and lacks {', '.join(missing)}.")
            # The others stay, because a server's clients get no reading that the burst lacks.
            self._target.write(_FIELDS, [*fields.value, *missing])
        return fields.value if missing else None

    def _put_back(self, fields: list[str]) -> None:
        try:
            self._target.write(_FIELDS, fields)
        except (FacilityError, InstrumentError) as error:
            self._tell(f"{_FIELDS} was not set back to {' '.join(fields)}. {error}")

    def _start(self) -> None:
        self._target.call("StartBurst", ())
        self._is_ours = True

    def _stop(self) -> None:
        is_ours, self._is_ours = self._is_ours, False
        if is_ours:
            try:
                self._target.call("StopBurst", ())
            except (FacilityError, InstrumentError) as error:
                raise FacilityError(f"Cannot make sure that no burst runs. {error}") from None

    def _tell_of_losses(self) -> None:
        if lost := self._target.read([_LOST])[0].value:
            self._tell(f"{lost} of the burst's samples were lost on the line.")

    def _take(self, reading: Reading) -> Iterator[Row]:
        """The series of one block all have the same time, and the times come first."""
        if reading.value is None:
            return
        if reading.name == _TIMES:
            if self._block:
                self._tell(f"{iso_time(reading.time)} A block of samples was lost on its way.")
            self._block = {_TIMES: reading}
        elif self._block and reading.time == self._block[_TIMES].time:
            self._block[reading.name] = reading
        if len(self._block) == len(self._series):
            block, self._block, self._is_out = self._block, {}, False
            columns = [block[name].value for name in (_TIMES, *self._columns)]
            for at, *values in zip(*columns, strict=True):
                yield Row(at, values)

    def _bridge_silence(self) -> Iterator[Row]:
        """An outage ends a burst. It gets an empty row, and our own burst is started again."""
        health = self._target.health()
        is_at_rest = health.condition is not Condition.UNKNOWN and not _is_bursting(health)
        if is_at_rest and not self._is_out and "Burst has ended" not in health.text:
            self._is_ours = False
            raise FacilityError("Somebody else has stopped the burst.")
        if not self._is_out:
            self._is_out = True
            self._tell(f"{iso_time(time.time())} No samples are coming. {health.text}")
        yield Row(time.time(), [None] * len(self._columns))
        if is_at_rest and self._is_ours:
            with suppress(FacilityError, InstrumentError):
                self._choose_fields(is_running=False)  # A server forgets them when it restarts.
                self._start()


def _is_bursting(health: Health) -> bool:
    return health.condition is Condition.RUNNING and "Burst is running" in health.text
