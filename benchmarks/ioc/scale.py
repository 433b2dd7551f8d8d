"""100 instruments in one IOC."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from benchmarks.fleet import Periods, classes_by_turns
from benchmarks.ioc.libca import Channel, get_all
from benchmarks.rigs import Row
from tests.epics.harness import Ioc
from tests.support import wait_until
from tests.support.releases import SECOND, THIS_TREE, command_line, tree_of

_COUNT = 100
_SECONDS = 32


def many_instruments() -> Iterator[Row]:
    earlier, earlier_share, earlier_megabytes = _measure(tree_of(SECOND))
    periods, share, megabytes = _measure(THIS_TREE)
    yield Row(
        f"{_COUNT} instruments in one IOC",
        "99% of single periods within 5%",
        f"{periods}. {SECOND}: {earlier}",
        max(periods) <= 0.05,
    )
    yield Row("Their memory", "under 200 MB", f"{megabytes:.0f} MB", megabytes < 200)
    for work, unit, ours, other in (
        ("Their memory", " MB", megabytes, earlier_megabytes),
        ("Their CPU", "% of a core", share, earlier_share),
    ):
        measured = f"{ours / other:.2f} x {SECOND} ({ours:.0f} and {other:.0f}{unit})"
        yield Row(work, f"1.1 x {SECOND}", measured, ours <= 1.1 * other)


def _measure(tree: Path) -> tuple[Periods, float, float]:
    """The periods, the percentage of a core, and the megabytes."""
    with Ioc() as ioc:
        for class_name in classes_by_turns(_COUNT):
            ioc.add(class_name)
        ioc.start(command=command_line(tree))
        periods = {
            Channel(rig.prefix + rig.readback(name)): each.poll_ms / 1000
            for rig in ioc.rigs
            for name, each in rig.attributes.items()
            if each.poll_ms
        }
        wait_until(lambda: all(each.is_connected for each in periods), 30)
        process = psutil.Process(ioc.process.pid)
        process.cpu_percent()
        times = _times_of_values(list(periods), min(periods.values()) / 3)
        share, megabytes = process.cpu_percent(), process.memory_info().rss / 1e6
    errors = [np.diff(times[channel]) / period - 1 for channel, period in periods.items()]
    return Periods.of(errors), share, megabytes


def _times_of_values(channels: list[Channel], pause: float) -> dict[Channel, list[float]]:
    """By gets, because a monitor says nothing of a value that has not changed."""
    times: dict[Channel, set[float]] = {each: set() for each in channels}
    began_at = time.time()
    while time.time() < began_at + _SECONDS:
        get_all(channels)
        for each in channels:
            times[each].add(each.time)
        time.sleep(pause)
    return {each: sorted(at for at in seen if at > began_at) for each, seen in times.items()}
