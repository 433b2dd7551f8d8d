"""How many devices one server carries, and what it does when it is given more."""

import random
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import tango

from benchmarks.fleet import Fleet, Member, intervals
from benchmarks.rigs import Row, cpu_share
from device_servers.tools.sandbox import Sandbox
from tests.profiles import profile_of
from tests.support.releases import SECOND, THIS_TREE, tree_of
from tests.support.runs import resources_of

_SETTLING_SECONDS = 4
_PERIOD_SECONDS = 22
"""Two of the longest default period, and a little more."""
_OVERLOAD_SECONDS = 15
_OVERLOAD_PERIOD = 0.05


def hundred_devices(sandbox: Sandbox) -> Iterator[Row]:
    few = _cpu_per_device(sandbox, 10, THIS_TREE)
    released = _cpu_per_device(sandbox, 100, tree_of(SECOND))
    with Fleet(sandbox, 100) as fleet:
        time.sleep(_SETTLING_SECONDS)
        since = time.time()
        many = cpu_share(fleet.pid, _PERIOD_SECONDS) / 100
        megabytes, periods = resources_of(fleet.pid).megabytes, fleet.periods(since)
    is_on_time = periods.worst_mean <= 0.05
    yield Row("100 devices at default polling", "every period within 5%", str(periods), is_on_time)
    yield Row("Their memory", "under 140 MB", f"{megabytes:.0f} MB", megabytes < 140)
    measured = f"{many / few:.2f} x ({many:.2%} of a core)"
    yield Row("Their CPU per device", "no more than with 10", measured, many <= few)
    measured = f"{many / released:.2f} x ({100 * many:.0%} and {100 * released:.0%} of a core)"
    yield Row("CPU for 100 devices", f"1.3 x {SECOND}", measured, many <= 1.3 * released)


def two_hundred_devices(sandbox: Sandbox) -> Iterator[Row]:
    earlier = _with_a_tenth_dead(sandbox, 200, tree_of(SECOND))[:2]
    for ours, theirs in zip(_with_a_tenth_dead(sandbox, 200, THIS_TREE), earlier, strict=False):
        yield ours._replace(measured=f"{ours.measured}. {SECOND}: {theirs.measured}")


def four_hundred_devices(sandbox: Sandbox) -> Iterator[Row]:
    yield from _with_a_tenth_dead(sandbox, 400, THIS_TREE)


def overload(sandbox: Sandbox) -> Iterator[Row]:
    with Fleet(sandbox, 200) as fleet:
        yield from _overloaded(fleet)


def _cpu_per_device(sandbox: Sandbox, count: int, tree: Path) -> float:
    with Fleet(sandbox, count, tree) as fleet:
        time.sleep(_SETTLING_SECONDS)
        return cpu_share(fleet.pid, _PERIOD_SECONDS) / count


def _with_a_tenth_dead(sandbox: Sandbox, count: int, tree: Path) -> list[Row]:
    with Fleet(sandbox, count, tree) as fleet:
        fleet.silence_every_tenth()
        since, states = time.time(), _Calls(fleet, lambda member: member.device.state())
        share = _share_during(fleet, _PERIOD_SECONDS, states.make_one)
        megabytes, periods = resources_of(fleet.pid).megabytes, fleet.periods(since)
    work = f"{count} devices in one server, {count - len(fleet.healthy)} of them dead"
    measured = f"{periods}, at {share:.0%} of a core"
    is_quick = states.slow_99 <= 0.05 and not states.failed
    return [
        Row(work, "every period within 5%", measured, periods.worst_mean <= 0.05),
        Row("Their State", "50 ms at the 99th percentile", str(states), is_quick),
        Row("Their memory", "under 200 MB", f"{megabytes:.0f} MB", megabytes < 200),
    ]


def _overloaded(fleet: Fleet) -> Iterator[Row]:
    """Each line could carry this, but the server cannot."""
    members, unknown = fleet.healthy, set()
    reconnections = [member.device.Reconnections for member in members]

    def ask_state(member: Member) -> None:
        if member.device.state() == tango.DevState.UNKNOWN:
            unknown.add(member.number)

    def write(member: Member) -> None:
        profile = profile_of(member.class_name)
        member.device.write_attribute(profile.setting, random.choice(profile.setting_values))

    fleet.poll_readings(_OVERLOAD_PERIOD)
    since, states, writes = time.time(), _Calls(fleet, ask_state), _Calls(fleet, write)
    share = _share_during(fleet, _OVERLOAD_SECONDS, states.make_one, writes.make_one)
    sample = members[:: len(members) // 30 + 1]
    stretch = statistics.median(
        np.mean(intervals(each.device, profile_of(each.class_name).reading, since))
        for each in sample
    )
    saying = sum("overloaded" in each.device.status() for each in sample)
    fleet.poll_readings(10)
    for member, before in zip(members, reconnections, strict=True):
        if member.device.Reconnections != before:  # It was UNKNOWN while we did not look.
            unknown.add(member.number)
    yield Row(
        f"{len(members)} devices, each main reading polled every {_OVERLOAD_PERIOD * 1e3:.0f} ms",
        "periods stretch, and Status says so",
        f"{stretch * 1e3:.0f} ms at {share:.0%} of a core; {saying} of {len(sample)} say so",
        stretch > 1.5 * _OVERLOAD_PERIOD and saying >= 0.9 * len(sample),
    )
    yield Row("Healthy devices that went UNKNOWN then", "none", str(len(unknown)), not unknown)
    yield Row("State then", "still answers", str(states), not states.failed)
    yield Row("Writes then", "still answer", str(writes), not writes.failed)


class _Calls:
    """Times one kind of call, each to a healthy device chosen at random."""

    def __init__(self, fleet: Fleet, call: Callable[[Member], object]) -> None:
        self.failed = 0
        self._members, self._call = fleet.healthy, call
        self._seconds: list[float] = []

    def __str__(self) -> str:
        count = len(self._seconds)
        return f"99% within {self.slow_99 * 1e3:.1f} ms; {self.failed} of {count} failed"

    @property
    def slow_99(self) -> float:
        return float(np.percentile(self._seconds, 99))

    def make_one(self) -> None:
        started = time.perf_counter()
        try:
            self._call(random.choice(self._members))
        except tango.DevFailed:
            self.failed += 1
        self._seconds.append(time.perf_counter() - started)


def _share_during(fleet: Fleet, seconds: float, *calls: Callable[[], None]) -> float:
    """The server's share of a core, while the calls are made by turns."""
    with ThreadPoolExecutor(1) as pool:
        share = pool.submit(cpu_share, fleet.pid, seconds)
        while not share.done():
            for call in calls:
                call()
            time.sleep(random.uniform(0, 0.04))
    return share.result()
