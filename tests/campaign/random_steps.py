"""The steps of the random test: what clients, operators and bad luck do to one device."""

import random
import threading
import time
from collections import Counter, deque
from contextlib import contextmanager, suppress

import tango
from tango import EventType

from protocols.simulation import Outage
from tests.support.subject import Subject
from tests.support.subscribers import Subscriber

_KINDS = (EventType.CHANGE_EVENT, EventType.ARCHIVE_EVENT, EventType.PERIODIC_EVENT)
_NUMBERS = (tango.DevDouble, tango.DevLong, tango.DevLong64, tango.DevULong64)
_UNSET = "Not specified"
_READERS = 3
_LONGEST_PAUSE = 0.1
_NEVER_WRITTEN = {
    # These can cut the link, or lock the server out, for good.
    *("LineBaudRate", "LineAddress", "SerialSettings", "IpAddress", "ControlMode"),
    # These can start a move that outlasts the test, or that never ends.
    *("Capacitance", "StepPosition", "MicroStepPosition", "StartSpeed", "DrivingSpeed", "Joystick"),
    # These make a reading creep for minutes.
    *("AveragingTime", "PeakHoldTime", "ValleyHoldTime"),
}
_COMMANDS = {
    "FeturaZoom": [("Sync",), ("Sync",), ("Reset",)],
    "ThermoMeterCT": [("StartBurst",), ("StopBurst",), ("StopBurst",), ("ReleaseOutputs",)],
    "CometCapacitor": [("StoreStepPosition", [3, 200]), ("InitializeReduced",)],
    "HitachiKPF": [("SetPartialScan", [10, 100]), ("SaveSettings",), ("ReadUserWord", 22)],
    "DigitelSPCe": [("On",), ("On",), ("Off",), ("ConfigureSetpoint", [1e-7, 2e-7])],
}
_COMMANDS["DigitelQPC"] = _COMMANDS["DigitelSPCe"]
_MOVES = {
    "FeturaZoom": [("ZoomPosition", 1, 1000), ("Magnification", 1, 6)],
    "CometCapacitor": [("StepPosition", 0, 600), ("MicroStepPosition", 0, 9600)],
}


class Walk:
    """Random steps on one device. The seed fixes every choice, whatever the device answers."""

    def __init__(self, subject: Subject, seed: int) -> None:
        self.subject, self._device = subject, subject.device
        self.class_name = subject.class_name
        self.history: deque[tuple[float, str]] = deque(maxlen=40)
        self.accepted: Counter[str] = Counter()
        self.refused: Counter[str] = Counter()
        self.subscribers: dict[tuple[str, EventType], Subscriber | None] = {}
        """None stands for a subscription that the server refused."""
        self._random = random.Random(f"{seed} {subject.class_name}")
        self._configs = {each.name: each for each in self._device.attribute_list_query_ex()}
        self._names = sorted(self._configs)
        self._polled = [name for name in self._names if self._device.is_attribute_polled(name)]
        self._favourites = [*self._polled, subject.profile.setting, "State", "Status"]
        self._admin = tango.DeviceProxy(self._device.adm_name())
        self._readers = [tango.DeviceProxy(subject.name) for _ in range(_READERS)]
        for reader in self._readers[1:]:
            reader.set_source(tango.DevSource.DEV)
        self._weights = {
            self.subscribe: 30,
            self.unsubscribe: 8,
            self.write: 12,
            self.command: 8,
            self.move: 6 if subject.class_name in _MOVES else 0,
            self.vary: 6,
            self.start_polling: 6,
            self.stop_polling: 5,
            self.change_limit: 6,
            self.outage: 2,
            self.init: 2,
            self.restart: 2,
        }

    def step(self) -> None:
        (step,) = self._random.choices(list(self._weights), list(self._weights.values()))
        try:
            step()
            self.accepted[step.__name__] += 1
        except tango.DevFailed as error:  # A refusal is an answer. The end of the run judges.
            self.refused[step.__name__] += 1
            self.note(f"  refused: {error.args[0].reason}")
        time.sleep(self._random.uniform(0, _LONGEST_PAUSE))

    def note(self, text: str) -> None:
        self.history.append((time.monotonic(), f"{self.class_name}: {text}"))

    def close(self) -> None:
        for subscriber in filter(None, self.subscribers.values()):
            subscriber.close()

    def subscribe(self) -> None:
        name, kind = self._any_attribute(), self._random.choice(_KINDS)
        self.note(f"subscribe to {kind.name} of {name}")
        if self.subscribers.setdefault((name, kind), None) is None:
            self.subscribers[name, kind] = Subscriber(self.subject, name, kind)

    def unsubscribe(self) -> None:
        if self.subscribers:
            name, kind = self._random.choice(list(self.subscribers))
            self.note(f"unsubscribe from {kind.name} of {name}")
            if subscriber := self.subscribers.pop((name, kind)):
                subscriber.close()

    def write(self) -> None:
        choices = {
            name: values
            for name, config in self._configs.items()
            if name not in _NEVER_WRITTEN and (values := _values_for(config))
        }
        choices[self.subject.profile.setting] = list(self.subject.profile.setting_values)
        name = self._any_attribute(sorted(choices))
        self._write(name, self._random.choice(choices[name]))

    def move(self) -> None:
        name, low, high = self._random.choice(_MOVES[self.class_name])
        self._write(name, self._random.randint(low, high))

    def command(self) -> None:
        arguments = self._random.choice(_COMMANDS[self.class_name])
        self.note(f"run {' '.join(map(str, arguments))}")
        self._device.command_inout(*arguments)

    def vary(self) -> None:
        n = self._random.randrange(10)
        self.note(f"{self.subject.profile.reading} takes its value number {n} at the instrument")
        self.subject.vary(n)

    def start_polling(self) -> None:
        name, period = self._any_attribute(), self._random.choice((200, 500, 1000, 2000))
        self.note(f"poll {name} every {period} ms")
        self._polled.append(name)
        self._device.poll_attribute(name, period)

    def stop_polling(self) -> None:
        if self._polled:
            name = self._polled.pop(self._random.randrange(len(self._polled)))
            self.note(f"stop polling {name}")
            self._device.stop_poll_attribute(name)

    def change_limit(self) -> None:
        name = self._any_attribute(
            [name for name in self._names if self._configs[name].data_type in _NUMBERS]
        )
        limit = self._random.choice(
            ("min_alarm", "max_alarm", "min_warning", "max_warning", "min_value", "max_value")
        )
        # Tango stores a minimum above the maximum of a reading, and then fails its every read.
        levels = ("1", "5") if limit.startswith("min") else ("6", "50", "1000")
        text = self._random.choice((_UNSET, _UNSET, *levels))
        self.note(f"set {limit} of {name} to {text}")
        config = self._device.get_attribute_config(name)
        setattr(config if limit.endswith("value") else config.alarms, limit, text)
        self._device.set_attribute_config(config)

    def outage(self) -> None:
        outage, seconds = self._random.choice(list(Outage)), self._random.uniform(0.1, 1.5)
        self.note(f"{outage.value} for {seconds:.1f} s")
        self.subject.host.begin(outage, seconds)

    def init(self) -> None:
        self.note("Init")
        with self._others_reading():
            self._device.init()

    def restart(self) -> None:
        self.note("DevRestart")
        with self._others_reading():
            self._admin.DevRestart(self.subject.name)

    def _write(self, name: str, value: object) -> None:
        self.note(f"write {value} to {name}")
        try:
            self._device.write_attribute(name, value)
        except TypeError as error:  # PyTango's word for not reaching the device to learn the type.
            if not isinstance(error.__context__, tango.DevFailed):
                raise
            raise error.__context__ from None

    def _any_attribute(self, names: list[str] | None = None) -> str:
        """Half of the choices fall on a few attributes, so that steps meet on them."""
        names = names or self._names
        favourites = [name for name in self._favourites if name in names]
        return self._random.choice(self._random.choice((names, favourites or names)))

    @contextmanager
    def _others_reading(self):
        done = threading.Event()

        def read(reader: tango.DeviceProxy, names: list[str]) -> None:
            with tango.EnsureOmniThread():
                while not done.wait(0.001):
                    with suppress(tango.DevFailed):
                        reader.read_attributes(names)

        threads = [
            threading.Thread(target=read, args=(reader, [self._any_attribute()]))
            for reader in self._readers
        ]
        for thread in threads:
            thread.start()
        try:
            time.sleep(0.03)
            yield
            time.sleep(0.03)
        finally:
            done.set()
            for thread in threads:
                thread.join()


def _values_for(config: tango.AttributeInfoEx) -> list[object]:
    """Some values that a scalar attribute's own description allows."""
    if config.writable == tango.AttrWriteType.READ or config.max_dim_x != 1:
        return []
    if config.data_type == tango.DevBoolean:
        return [False, True]
    if config.data_type == tango.DevEnum:
        return list(range(len(config.enum_labels)))
    if config.data_type not in _NUMBERS or _UNSET in (config.min_value, config.max_value):
        return []
    low, high = float(config.min_value), float(config.max_value)
    number = float if config.data_type == tango.DevDouble else int
    return [number(low + share * (high - low)) for share in (0.1, 0.3, 0.5, 0.9)]
