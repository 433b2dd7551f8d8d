"""The EPICS campaign's clients of one device, which report to the Tango campaign's judge."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

from tango import AttrQuality

from tests.campaign.clients import AXES, STREAM_FAULTS, Tally, write_setting
from tests.campaign.judge import Judge
from tests.epics.clients import PutRefusedError, Reading
from tests.epics.harness import Records, Rig
from tests.support import wait_until

_LONGEST_PAUSE = 0.4
_MOVE_SECONDS = 60
_BURST_SECONDS = 0.5


class Stamp(float):
    def totime(self) -> float:
        return float(self)


@dataclass
class Value:
    """A record's reading, as the judge knows a Tango attribute's."""

    name: str
    value: Any
    quality: AttrQuality
    time: Stamp

    @classmethod
    def of(cls, name: str, reading: Reading) -> "Value":
        is_doubtful = reading.severity == "MINOR" and reading.status in ("READ", "DOUBTFUL")
        quality = AttrQuality.ATTR_WARNING if is_doubtful else AttrQuality.ATTR_VALID
        value = None if reading.severity == "INVALID" else reading.value
        return cls(name, value, quality, Stamp(reading.time))


class Move(NamedTuple):
    began_at: float
    ended_at: float
    travel: list[float]
    """The times at which the simulator was seen to travel."""
    passed: dict[str, list[float]]
    """The lowest and highest of each value that the move changed."""


class Reader:
    """Gets the polled values, and monitors them."""

    def __init__(self, rig: Rig, client: Any, judge: Judge, seed: str) -> None:
        self.tally = Tally()
        self.got: list[Value] = []
        self._rig, self._judge = rig, judge
        self._records = Records(client, rig.prefix)
        self._random = random.Random(seed)
        profile = rig.profile
        names = {name: rig.readback(name) for name in profile.truths}
        others = ["State", "Done"] + ["BurstTemperatures"] * rig.has_bursts
        names |= {name: name for name in others} | {"the setpoint": profile.setting}
        self.monitors = {name: self._records.monitor(record) for name, record in names.items()}

    def step(self) -> None:
        if value := self._get(self._random.choice(list(self._rig.profile.truths)), time.time()):
            self.got.append(value)
        time.sleep(self._random.uniform(0, _LONGEST_PAUSE))

    def _get(self, name: str, asked_at: float) -> Value | None:
        reading = self._records.read(self._rig.readback(name))
        is_invalid = reading.severity == "INVALID"
        is_withheld = is_invalid and reading.status in ("READ", "BUSY", "NO_MEASUREMENT")
        if is_withheld and self._judge.was_busy(min(asked_at, reading.time)):
            self.tally.counts["refused"] += 1
            return None
        self._count("read", reading.status if is_invalid else "", asked_at)
        return None if is_invalid else Value.of(name, reading)

    def _count(self, kind: str, error: str, started: float) -> None:
        self.tally.counts["calls"] += 1
        self.tally.counts["actions"] += kind != "read"
        if error:
            self.tally.errors[f"{kind} {error}"] += 1
        if kind != "move":
            self.tally.longest_call = max(self.tally.longest_call, time.time() - started)


class Operator(Reader):
    """The only client that puts, always with completion."""

    def __init__(self, rig: Rig, client: Any, judge: Judge, seed: str) -> None:
        super().__init__(rig, client, judge, seed)
        self.moves: list[Move] = []
        self._steps = 0

    def step(self) -> None:
        self._steps += 1
        if self._steps % 15 == 3 and (axis := AXES.get(self._rig.class_name)):
            self._move(axis.attribute, axis.targets, axis.moving_flag)
        elif self._steps % 15 == 3 and self._rig.has_bursts:
            self._burst()
        elif (draw := self._random.random()) < 0.3:
            with self._judge.changing(), self._rig.host.operating():
                self._rig.profile.vary(self._rig.simulator, self._random.randrange(10))
        elif draw < 0.6:
            self._write_setting()
        else:
            self._refresh(self._random.choice(list(self._rig.profile.truths)))
        super().step()

    def _refresh(self, name: str) -> None:
        asked_at = time.time()
        self._records.put("Refresh", name)
        if (outcome := self._records.read("Refresh")).severity:
            self._count("read", outcome.status, asked_at)
        elif value := self._get(name, asked_at):
            self._judge.note_read(value, asked_at)

    def _write_setting(self) -> None:
        name = self._rig.profile.setting
        value = self._another(name, self._rig.profile.setting_values)
        if write_setting(self._rig, self._judge, self.tally, self._put, value):
            self._expect_readback(name)

    def _move(self, name: str, targets: range, moving_flag: str) -> None:
        rig, target, travel = self._rig, self._another(name, targets), []

        def is_travelling() -> bool:
            now = time.time()
            with rig.host.operating():
                is_so = bool(getattr(rig.simulator, moving_flag))
            travel.extend([now] * is_so)
            return is_so

        def put() -> bool:
            confirmed = self._put("move", name, target)
            if confirmed and (is_travelling() or rig.truth(name) != target):
                position = rig.truth(name).expected
                self.tally.falsely_done.append(f"the put of {target} completed at {position}")
            return confirmed

        rig.simulator.actions.clear()
        before = {n: rig.truth(n).expected for n in rig.profile.truths}
        with self._judge.busy(), ThreadPoolExecutor(1) as pool:
            began_at, outcome = time.time(), pool.submit(put)
            wait_until(lambda: not is_travelling() and outcome.done(), _MOVE_SECONDS)
            if outcome.result():
                self._expect_readback(name)
            self._records.wait_for("Done", "True", _MOVE_SECONDS)
        ends = {n: {old, rig.truth(n).expected} for n, old in before.items()}
        passed = {n: sorted(both) for n, both in ends.items() if len(both) == 2}
        self.moves.append(Move(began_at, time.time(), travel, passed))
        self.tally.counts["moves"] += 1
        self.tally.counts["repeated"] += max(0, len(rig.simulator.actions) - 1)

    def _burst(self) -> None:
        """Damaged samples are counted apart, as they are no exchanges."""
        faults = self._rig.host.faults
        with self._judge.busy():
            if self._put("StartBurst", "StartBurst", 1):
                kinds, before = faults.kinds, faults.injected.total()
                faults.kinds = STREAM_FAULTS
                time.sleep(_BURST_SECONDS)
                faults.kinds = kinds
                self.tally.counts["burst faults"] += faults.injected.total() - before
                self.tally.counts["bursts"] += 1
            wait_until(lambda: self._put("StopBurst", "StopBurst", 1))

    def _expect_readback(self, name: str) -> None:
        """When a put completes, its readback is current or INVALID."""
        value = self._get(name, time.time())
        if value and value.value != (truth := self._rig.truth(name)):
            self.tally.wrong.append(f"{name} read {value.value} after its put, not {truth}")

    def _another(self, name: str, values: Any) -> Any:
        now = self._rig.truth(name)
        return self._random.choice([each for each in values if each != now])

    def _put(self, kind: str, name: str, value: object) -> bool:
        """It counts as confirmed unless both its record and WriteError tell of a failure."""
        started = time.time()
        try:
            self._records.put(name, value)
            error = self._records.read(name).severity and self._records["WriteError"]
        except PutRefusedError:
            error = f"{name}: REFUSED"
        self._count(kind, error and error.split(": ")[1], started)
        return not error
