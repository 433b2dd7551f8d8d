"""The campaign's clients of one device: several who read, and one who also acts."""

import random
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import tango
from tango import DevState

from protocols.simulation import Fault
from tests.campaign.judge import Judge
from tests.support import wait_until
from tests.support.subject import Subject

_LONGEST_PAUSE = 0.2
_MOVE_SECONDS = 60
_BURST_SECONDS = 0.5
STREAM_FAULTS = (Fault.LOST_BYTE, Fault.FLIPPED_BIT, Fault.EXTRA_BYTE, Fault.LOST_REPLY)


class _Axis(NamedTuple):
    attribute: str
    targets: range
    moving_flag: str
    """The simulator's attribute that is true while it travels."""


AXES = {
    "FeturaZoom": _Axis("ZoomPosition", range(1, 200), "busy"),
    "CometCapacitor": _Axis("StepPosition", range(1200, 1800), "moving"),
}


@dataclass
class Tally:
    counts: Counter[str] = field(default_factory=Counter)
    errors: Counter[str] = field(default_factory=Counter)
    """By the kind of call and the reason."""
    wrong: list[str] = field(default_factory=list)
    falsely_done: list[str] = field(default_factory=list)
    backward: list[str] = field(default_factory=list)
    longest_call: float = 0.0

    def add(self, other: "Tally") -> None:
        self.counts += other.counts
        self.errors += other.errors
        self.wrong += other.wrong
        self.falsely_done += other.falsely_done
        self.backward += other.backward
        self.longest_call = max(self.longest_call, other.longest_call)


def write_setting(
    subject: Subject,
    judge: Judge,
    tally: Tally,
    write: Callable[[str, str, object], bool],
    value: object,
) -> bool:
    """Note a write that ran twice or left another value. Returns whether it was confirmed."""
    name, journal = subject.profile.setting, subject.simulator.actions
    journal.clear()
    with judge.changing():
        confirmed = write("write", name, value)
        time.sleep(0.02)  # The pump answers before it acts.
    tally.counts["repeated"] += max(0, len(journal) - 1)
    if (truth := subject.truth(name)) != value and (confirmed or journal):
        tally.wrong.append(f"{name} was set to {value}, and is {truth}")
    return confirmed


class Reader:
    """Every read goes to the device, past the polling buffer."""

    def __init__(self, subject: Subject, judge: Judge, seed: str) -> None:
        self.tally = Tally()
        self._subject, self._judge = subject, judge
        self._random = random.Random(seed)
        self._device = tango.DeviceProxy(subject.name)
        self._device.set_source(tango.DevSource.DEV)

    def step(self) -> None:
        self.read(self._random.choice(list(self._subject.profile.truths)))
        time.sleep(self._random.uniform(0, _LONGEST_PAUSE))

    def read(self, name: str) -> bool:
        asked_at = time.time()
        reading = self._call("read", lambda: self._device.read_attribute(name))
        if reading is None or reading.quality == tango.AttrQuality.ATTR_INVALID:
            return False
        self._judge.note_read(reading, asked_at)
        return True

    def _call(self, kind: str, call: Callable[[], Any]) -> Any:
        started, tally = time.time(), self.tally
        try:
            result = call()
        except tango.DevFailed as error:
            if kind == "read" and error.args[0].reason == "BUSY" and self._judge.was_busy(started):
                tally.counts["refused"] += 1
                return None
            tally.errors[f"{kind} {error.args[0].reason}"] += 1
            result = None
        finally:
            tally.longest_call = max(tally.longest_call, time.time() - started)
        tally.counts["calls"] += 1
        tally.counts["actions"] += kind != "read"
        return result


class Operator(Reader):
    """The only client that acts, and it waits for each move or burst to end."""

    def __init__(self, subject: Subject, judge: Judge, seed: str) -> None:
        super().__init__(subject, judge, seed)
        self._steps = 0

    def step(self) -> None:
        self._steps += 1
        if self._steps % 25 == 3 and (axis := AXES.get(self._subject.class_name)):
            self._move(axis)
        elif self._steps % 25 == 3 and "StartBurst" in self._subject.catalog.commands:
            self._burst()
        elif (draw := self._random.random()) < 0.3:
            with self._judge.changing():
                self._subject.vary(self._random.randrange(10))
        elif draw < 0.6:
            self._write_setting()
        super().step()

    def _write_setting(self) -> None:
        profile = self._subject.profile
        value = self._another(profile.setting, profile.setting_values)
        write_setting(self._subject, self._judge, self.tally, self._write, value)

    def _move(self, axis: _Axis) -> None:
        subject, target = self._subject, self._another(axis.attribute, axis.targets)

        def is_travelling() -> bool:
            with subject.host.operating():
                return bool(getattr(subject.simulator, axis.moving_flag))

        def state_at_rest() -> list[DevState]:
            state = self._device.state()
            return [] if state in (DevState.MOVING, DevState.UNKNOWN) else [state]

        subject.simulator.actions.clear()
        with self._judge.busy():
            confirmed = self._write("move", axis.attribute, target)
            (state,) = wait_until(state_at_rest, _MOVE_SECONDS, self._device.status)
            has_missed = confirmed and subject.truth(axis.attribute) != target
            if state == DevState.ON and (is_travelling() or has_missed):
                position = subject.truth(axis.attribute).expected
                self.tally.falsely_done.append(f"the move to {target} was done at {position}")
            elif state != DevState.ON and confirmed:
                self.tally.errors[f"move ended in {state}"] += 1
            wait_until(lambda: not is_travelling(), _MOVE_SECONDS)
        self.tally.counts["moves"] += 1
        self.tally.counts["repeated"] += max(0, len(subject.simulator.actions) - 1)

    def _burst(self) -> None:
        """Damaged samples are counted apart, as they are no exchanges."""
        faults = self._subject.host.faults
        with self._judge.busy():
            if self._command("StartBurst"):
                kinds, before = faults.kinds, faults.injected.total()
                faults.kinds = STREAM_FAULTS
                time.sleep(_BURST_SECONDS)
                faults.kinds = kinds
                self.tally.counts["burst faults"] += faults.injected.total() - before
                self.tally.counts["bursts"] += 1
            wait_until(lambda: self._command("StopBurst"), explain=self._device.status)

    def _another(self, name: str, values: Any) -> Any:
        now = self._subject.truth(name)
        return self._random.choice([each for each in values if each != now])

    def _write(self, kind: str, name: str, value: object) -> bool:
        return bool(self._call(kind, lambda: self._device.write_attribute(name, value) or True))

    def _command(self, name: str) -> bool:
        return bool(self._call(name, lambda: self._device.command_inout(name) or True))
