"""What the measurements share."""

import os
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import psutil

from device_servers.tools.sandbox import LOOPBACK_ENDPOINT, Sandbox
from protocols.simulation import Simulator


@contextmanager
def private_tango() -> Iterator[Sandbox]:
    os.environ.update(TANGO_HOST="127.0.0.1:1", ORBendPoint=LOOPBACK_ENDPOINT)
    with Sandbox() as sandbox:
        os.environ["TANGO_HOST"] = sandbox.tango_host
        yield sandbox


class Row(NamedTuple):
    work: str
    target: str
    measured: str
    is_met: bool


class Resources(NamedTuple):
    threads: int
    descriptors: int
    megabytes: float

    def __str__(self) -> str:
        return "{:+}, {:+}, {:+.1f}".format(*self)

    def since(self, before: "Resources") -> "Resources":
        return Resources(*(now - then for now, then in zip(self, before, strict=True)))

    def exceeds(self, limits: "Resources") -> bool:
        return any(each > limit for each, limit in zip(self, limits, strict=True))


def resources_of(pid: int) -> Resources:
    process = psutil.Process(pid)
    return Resources(process.num_threads(), process.num_fds(), process.memory_info().rss / 1e6)


def seconds_of(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def medians(calls: Sequence[Callable[[], object]], rounds: int, each_round: int) -> list[float]:
    """Taken by turns, so that a change in the machine's load hits all alike."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(rounds):
        for call, its_times in zip(calls, times, strict=True):
            its_times += [seconds_of(call) for _ in range(each_round)]
    return [statistics.median(each) for each in times]


def cpu_share(pid: int, seconds: float) -> float:
    """Of one core, over the next `seconds`."""
    process = psutil.Process(pid)
    before, started = sum(process.cpu_times()[:2]), time.monotonic()
    time.sleep(seconds)
    return float(sum(process.cpu_times()[:2]) - before) / (time.monotonic() - started)


def exchange_seconds(simulator: Simulator, byte_count: int) -> float:
    """The wire limit, and the time that the simulator takes to answer."""
    return wire_seconds(simulator, byte_count) + simulator.latency


def wire_seconds(simulator: Simulator, byte_count: int) -> float:
    return byte_count * (9 + simulator.stop_bits) / simulator.baud_rate
