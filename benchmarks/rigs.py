"""What the measurements share."""

import statistics
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import psutil

from protocols.simulation import Simulator


class Row(NamedTuple):
    work: str
    target: str
    measured: str
    is_met: bool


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
