"""A cached get, and a put to the wire, beside the floor, the peer and the last release."""

import functools
import os
import random
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from benchmarks.ioc.libca import Channel
from benchmarks.rigs import Row, medians
from device_servers.registry import INSTRUMENTS
from protocols.simulation import Host
from tests.epics.harness import Ioc
from tests.profiles import profile_of
from tests.support import wait_until
from tests.support.releases import SECOND, command_line, tree_of

_FLOOR, _PEER = Path(__file__).with_name("floor.py"), Path(__file__).parent.with_name("peer.py")
_CLASS, _READING, _SETTING = "ThermoMeterCT", "ObjectTemperature", "Alarm1Threshold"
_SET, _ASK_CHECKSUM_MODE = b"\x8a", b"\x2d"
_PUTS = 150
_MOST = {"FastCS": 1.05, "bare": 1.2, SECOND: 1.1}
"""Our time as a multiple of each other IOC's."""
_NO_REAL_TIME = "EPICS_ALLOW_POSIX_THREAD_PRIORITY_SCHEDULING=NO"
"""As in our IOC. Otherwise the others would have real-time threads if root runs the benchmark."""


def get_and_put() -> Iterator[Row]:
    with Ioc() as ours, Ioc() as peer, Ioc() as floor, Ioc() as released:
        rig, earlier = ours.rig(_CLASS), released.add(_CLASS)
        released.start(command=command_line(tree_of(SECOND)))
        hosts = {
            rig.prefix: rig.host,
            "PEER:": _start(peer, "PEER", os.environ["FASTCS_PYTHON"], _PEER, "epics"),
            "FLOOR:": _start(floor, "FLOOR", sys.executable, _FLOOR),
            earlier.prefix: earlier.host,
        }
        readings = [Channel(prefix + _READING) for prefix in hosts]
        settings = [Channel(prefix + _SETTING) for prefix in hosts]
        wait_until(
            lambda: all(each.is_connected for each in readings + settings),
            60,
            lambda: [(each.folder / "ioc.log").read_text() for each in (peer, floor)],
        )
        wait_until(lambda: all(each.get() == rig.simulator.object_temperature for each in readings))
        puts = [each.put for each in settings]  # First, while no thread has been moved.
        firsts, sets = zip(*_to_wire(puts, list(hosts.values())), strict=True)
        pva = ours.client("pva").context
        gets = {
            "Channel Access": [each.get for each in readings],
            "pvAccess": [functools.partial(pva.get, each.name) for each in readings],
        }
        for protocol, calls in gets.items():
            for call in calls:
                call()  # A connection brings threads of its own.
            with _on_one_core():
                times = medians(calls, 100, 30)
            yield from _rows(f"A cached get, {protocol}", *times)
        yield from _rows("A put, to its first byte on the wire", *firsts)
        yield from _rows("The same to the SET, which we precede with a question", *sets)


def _start(ioc: Ioc, prefix: str, *command: str | Path) -> Host:
    host = ioc.enter_context(Host(profile_of(_CLASS).simulator()))
    attributes = INSTRUMENTS[_CLASS].catalog.attributes
    periods = [
        attributes[f"{part}Temperature"].poll_ms / 1000 for part in ("Object", "Head", "Box")
    ]
    process = ioc.spawn(["env", _NO_REAL_TIME, *command, prefix, host.url, *periods])
    ioc.callback(process.wait)
    ioc.callback(process.kill)
    return host


@contextmanager
def _on_one_core() -> Iterator[None]:
    """Whether an IOC happens to share the client's core changes a get's time by a fifth."""
    allowed = os.sched_getaffinity(0)
    _move_threads({min(allowed)})
    try:
        yield
    finally:
        _move_threads(allowed)


def _move_threads(cores: set[int]) -> None:
    client = psutil.Process()
    for process in (client, *client.children(recursive=True)):
        for thread in process.threads():
            with suppress(ProcessLookupError):
                os.sched_setaffinity(thread.id, cores)


def _to_wire(puts: list[Callable[[float], None]], hosts: list[Host]) -> list[list[float]]:
    """For each IOC, the median times from the client's call to its first request and to the SET."""
    chance, times = random.Random(0), [[] for _ in puts]
    for n in range(_PUTS):
        for put, host, its_times in zip(puts, hosts, times, strict=True):
            host.simulators[0].actions.clear()
            started = time.monotonic()
            put(100.0 + n)
            time.sleep(chance.uniform(0.03, 0.05))  # The simulator has this process to itself.
            wait_until(lambda: host.simulators[0].actions)  # noqa: B023
            with host.operating():
                sent = [(at - started, data[:1]) for at, data in host.traffic if at > started]
            set_at = next(at for at, opcode in sent if opcode == _SET)
            asked = [at for at, opcode in sent if opcode == _ASK_CHECKSUM_MODE and at < set_at]
            its_times.append((max(asked, default=set_at), set_at))
    return [[statistics.median(column) for column in zip(*each, strict=True)] for each in times]


def _rows(work: str, ours: float, *others: float) -> Iterator[Row]:
    for (name, most), other in zip(_MOST.items(), others, strict=True):
        measured = f"{ours / other:.2f} x {name} ({ours * 1e3:.3f} and {other * 1e3:.3f} ms)"
        yield Row(work, f"{most} x {name}", measured, ours <= most * other)
