"""The fault campaign: `python -m benchmarks.campaign`. Exits with 1 if a requirement is missed."""

import argparse
import random
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import Any

import psutil
import tango

from benchmarks.rigs import private_tango
from device_servers.facility.sandbox import Sandbox
from device_servers.registry import INSTRUMENTS
from protocols.simulation import Fault, Outage
from tests.support import Events, wait_until
from tests.support.lab import Lab
from tests.support.subject import Subject, side_by_side

FAULTED_SHARE = 0.05
CLIENT_SECONDS = 3.0
SHORT_OUTAGE, LONG_OUTAGE = 1.5, 20.0
RECOVERY_SECONDS = {SHORT_OUTAGE: 2.0, LONG_OUTAGE: 5.0}
_MEMORY_SLACK_MB = 5
_COUNT_SLACK = 3


@dataclass
class Tally:
    exchanges: int = 0
    faults: int = 0
    calls: int = 0
    refused: int = 0
    wrong: list[str] = field(default_factory=list)
    repeated: int = 0
    longest_call: float = 0.0


@dataclass
class Result:
    class_name: str
    tally: Tally
    recovery: dict[float, tuple[float, str]] = field(default_factory=dict)
    """By length of outage: the slowest recovery, and from what."""
    growth: tuple[int, int, float] = (0, 0, 0.0)
    """Of threads, descriptors and MB, from a tenth of the run to its end."""

    @property
    def misses(self) -> list[str]:
        tally, (threads, descriptors, megabytes) = self.tally, self.growth
        checks = {
            f"wrong values: {tally.wrong[:5]}": bool(tally.wrong),
            "repeated actions": tally.repeated > 0,
            "a call outlasted the client": tally.longest_call >= CLIENT_SECONDS,
            "threads or descriptors grew": max(threads, descriptors) > _COUNT_SLACK,
            "memory grew": megabytes > _MEMORY_SLACK_MB,
        } | {
            f"slow recovery from {outage}": seconds > RECOVERY_SECONDS[length]
            for length, (seconds, outage) in self.recovery.items()
        }
        return [f"{self.class_name}: {text}" for text, missed in checks.items() if missed]


class Campaign:
    """One device at its default polling, with a client that reads and writes without pause."""

    def __init__(self, lab: Lab, class_name: str, seed: int, **properties: object) -> None:
        self._subject = subject = Subject.started(lab, class_name, tcp=bool(seed % 2), **properties)
        self._server = psutil.Process(lab.process.pid)
        self._random = random.Random(seed)
        self._profile, self._faults = subject.profile, subject.host.faults
        self._faults.random.seed(seed)
        default = INSTRUMENTS[class_name].device_class.driver_class.timeout.default
        self._timeout = float(str(properties.get("Timeout", default)))
        self._device = tango.DeviceProxy(subject.name)
        self._device.set_source(tango.DevSource.DEV)
        self._ever_true: dict[str, list[Any]] = {name: [] for name in self._profile.truths}
        self._events = lab.enter_context(Events(subject.device, *self._profile.truths))
        self.tally = Tally()

    def run(self, exchanges: int, outages: list[tuple[Outage, float]]) -> Result:
        name = self._subject.class_name
        result = Result(name, self.tally)
        self._disturb(exchanges // 10, set(Fault))
        before = self._resources()
        self._disturb(exchanges, set(Fault))
        self._judge_events(self._events)
        counts = self.tally.calls, self.tally.refused
        for outage, length in outages:
            slowest = result.recovery.get(length, (0.0, ""))
            result.recovery[length] = max(slowest, (self._recover(outage, length), outage.value))
        self.tally.calls, self.tally.refused = counts  # Errors in an outage go without saying.
        after = self._resources()
        result.growth = after[0] - before[0], after[1] - before[1], after[2] - before[2]
        return result

    def _disturb(self, exchanges: int, kinds: set[Fault]) -> None:
        tally, faults = self.tally, self._faults
        faults.kinds = [kind for kind in Fault if kind in kinds]
        exchanges_before = self._device.Exchanges - tally.exchanges
        faults_before = faults.injected.total() - tally.faults
        while tally.exchanges < exchanges or tally.faults < FAULTED_SHARE * tally.exchanges:
            # An exchange may be several messages, so the rate is steered to the share wanted.
            is_behind = tally.faults < FAULTED_SHARE * tally.exchanges
            faults.rate = FAULTED_SHARE * (1.5 if is_behind else 0.1)
            faults.late_seconds = self._random.uniform(1.1, 2.0) * self._timeout
            self._step()
            tally.exchanges = self._device.Exchanges - exchanges_before
            tally.faults = faults.injected.total() - faults_before
        faults.rate = 0.0

    def _step(self) -> None:
        for name, values in self._ever_true.items():
            if (truth := self._subject.truth(name)).expected not in values:
                values.append(truth)
        draw = self._random.random()
        if draw < 0.1:
            self._subject.vary(self._random.randrange(10))
        elif draw < 0.2:
            self._write()
        elif not self._read(self._random.choice(list(self._profile.truths))):
            time.sleep(0.02)  # The link is down, and reads fail at once.

    def _read(self, name: str) -> bool:
        reading = self._call(lambda: self._device.read_attribute(name))
        if reading is None or reading.quality == tango.AttrQuality.ATTR_INVALID:
            return False
        if self._is_wrong(name, reading, [truth := self._subject.truth(name)]):
            self.tally.wrong.append(f"{name} read {reading.value}, not {truth}")
        return True

    def _is_wrong(self, name: str, reading: Any, truths: list[Any]) -> bool:
        """A value without a checksum may be a little off, or be marked as unconfirmed."""
        if (tolerance := self._profile.tolerances.get(name)) is None:
            return reading.value not in truths
        is_near = any(abs(reading.value - truth.expected) <= tolerance for truth in truths)
        return not is_near and reading.quality != tango.AttrQuality.ATTR_WARNING

    def _write(self) -> None:
        name, journal = self._profile.setting, self._subject.simulator.actions
        now = self._subject.truth(name)
        value = self._random.choice([each for each in self._profile.setting_values if each != now])
        journal.clear()
        confirmed = self._call(lambda: self._device.write_attribute(name, value) or True)
        time.sleep(0.02)  # The pump answers before it acts.
        truth = self._subject.truth(name)
        self.tally.repeated += max(0, len(journal) - 1)
        if truth != value and (confirmed or journal):
            self.tally.wrong.append(f"{name} was set to {value}, and is {truth}")

    def _call(self, call: Callable[[], Any]) -> Any:
        started = time.monotonic()
        self.tally.calls += 1
        try:
            return call()
        except tango.DevFailed:
            self.tally.refused += 1
            return None
        finally:
            self.tally.longest_call = max(self.tally.longest_call, time.monotonic() - started)

    def _judge_events(self, events: Events) -> None:
        """An event comes a little later, so it is held to all that the attribute has been."""
        for name, values in self._ever_true.items():
            values.append(self._subject.truth(name))
            self.tally.wrong += [
                f"{name} was pushed as {event.value}"
                for event in events.of(name)
                if not isinstance(event, str) and event.value is not None
                if self._is_wrong(name, event, values)
            ]

    def _recover(self, outage: Outage, seconds: float) -> float:
        """From the outage's end to a valid, true reading that was taken after it."""
        host, name = self._subject.host, self._profile.setting
        host.begin(outage)
        ends_at = time.monotonic() + seconds * self._random.uniform(0.8, 1.2)
        while time.monotonic() < ends_at:
            self._read(name)
            time.sleep(0.05)
        host.end(outage)
        ended_at = time.monotonic()
        wait_until(lambda: self._read(name), 60)
        recovered_in = time.monotonic() - ended_at
        with suppress(AssertionError):  # The lens homes after a power cycle.
            wait_until(lambda: self._device.state() != tango.DevState.MOVING)
        return recovered_in

    def _resources(self) -> tuple[int, int, float]:
        server = self._server
        return server.num_threads(), server.num_fds(), server.memory_info().rss / 1e6


def run_all(
    sandbox: Sandbox,
    exchanges: int,
    outages: list[tuple[Outage, float]],
    seed: int,
    classes: list[str],
    **properties: object,
) -> list[Result]:
    """Each instrument in a server of its own, all at once, on a pty and on TCP by turns."""
    with ExitStack() as stack:
        campaigns = [
            Campaign(stack.enter_context(Lab(sandbox)), name, seed + n, **properties)
            for n, name in enumerate(classes)
        ]
        return list(side_by_side(lambda campaign: campaign.run(exchanges, outages), campaigns))


def _table(results: list[Result]) -> str:
    def recovery(result: Result, length: float) -> str:
        return "{:.1f} s ({})".format(*result.recovery[length])

    rows: dict[str, Callable[[Result], object]] = {
        "Exchanges": lambda r: r.tally.exchanges,
        "Faults injected": lambda r: r.tally.faults,
        "Client calls": lambda r: r.tally.calls,
        "Calls that ended in an error": lambda r: r.tally.refused,
        "Wrong values": lambda r: len(r.tally.wrong),
        "Repeated actions": lambda r: r.tally.repeated,
        "Longest call": lambda r: f"{r.tally.longest_call:.2f} s",
        "Slowest recovery, short outage": lambda r: recovery(r, SHORT_OUTAGE),
        "Slowest recovery, long outage": lambda r: recovery(r, LONG_OUTAGE),
        "Growth: threads, descriptors, MB": lambda r: "{:+}, {:+}, {:+.1f}".format(*r.growth),
    }
    lines = [["", *(result.class_name for result in results)], ["---"] * (len(results) + 1)]
    lines += [[title, *(str(cell(r)) for r in results)] for title, cell in rows.items()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("classes", nargs="*", default=list(INSTRUMENTS))
    parser.add_argument("--exchanges", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    outages = [(outage, SHORT_OUTAGE) for outage in Outage if outage is not Outage.POWER_CYCLE]
    outages += [(each, LONG_OUTAGE) for each in (Outage.SILENCE, Outage.VANISH, Outage.STALL)]
    outages += [(Outage.POWER_CYCLE, SHORT_OUTAGE)]
    with private_tango() as sandbox:
        results = run_all(sandbox, arguments.exchanges, outages, arguments.seed, arguments.classes)
    print(_table(results))
    if misses := [miss for result in results for miss in result.misses]:
        sys.exit("\n".join(["", *misses]))


if __name__ == "__main__":
    main()
