"""What a step scan of each motor costs beyond the simulator's own travel."""

import queue
import random
import time
from collections.abc import Iterator
from typing import NamedTuple

import tango

from benchmarks.rigs import Row, wire_seconds
from device_servers.tools.sandbox import Sandbox
from protocols.simulation import Simulator
from tests.support.lab import Lab
from tests.support.subject import Subject

_POINTS = 50
_TARGET = 1.25


class Axis(NamedTuple):
    class_name: str
    attribute: str
    start: int
    moving_flag: str
    """The simulator's attribute that is true while it travels."""
    needed_bytes: dict[str, int]
    """The exchanges that safety needs at each point, as the instrument's page lists them."""


_AXES = (
    Axis("FeturaZoom", "ZoomPosition", 1, "busy", {"move": 9, "status": 23, "position": 23}),
    Axis(
        "CometCapacitor",
        "StepPosition",
        1500,
        "moving",
        {"move": 8, "completion": 3, "step position": 10, "capacitance": 10, "status": 9},
    ),
)


class TravelClock:
    """Adds up the time for which a simulator travels, by its own clock."""

    def __init__(self, simulator: Simulator, moving_flag: str) -> None:
        self.seconds = 0.0
        began_at: list[float] = []

        def note(unit: Simulator, name: str, value: object) -> None:
            if name == moving_flag and value and not began_at:
                began_at.append(unit.now)
            elif name == moving_flag and not value and began_at:
                self.seconds += unit.now - began_at.pop()
            object.__setattr__(unit, name, value)

        simulator.__class__ = type("Timed", (type(simulator),), {"__setattr__": note})


def scan(sandbox: Sandbox) -> Iterator[Row]:
    for axis in _AXES:
        with Lab(sandbox) as lab:
            subject = Subject.started(lab, axis.class_name)
            with subject.host.operating():
                travel = TravelClock(subject.simulator, axis.moving_flag)
            beyond = (_seconds_of_scan(subject.device, axis) - travel.seconds) / _POINTS
        needed = sum(axis.needed_bytes.values())
        wire = wire_seconds(subject.simulator, needed)
        yield Row(
            f"A {_POINTS}-point scan, time per point beyond the travel, {axis.class_name}",
            f"{_TARGET} x the wire time of {needed} bytes = {_TARGET * wire * 1e3:.1f} ms",
            f"{beyond / wire:.2f} x ({beyond * 1e3:.1f} ms)",
            beyond <= _TARGET * wire,
        )


def _seconds_of_scan(device: tango.DeviceProxy, axis: Axis) -> float:
    """At each point: write the target, wait for the ON event, and read the position."""
    states: queue.Queue[tango.DevState | None] = queue.Queue()
    subscription = device.subscribe_event(
        "State",
        tango.EventType.CHANGE_EVENT,
        lambda event: states.put(None if event.err else event.attr_value.value),
    )
    # Uneven steps, so that the moves end at every phase of the driver's status reads.
    offsets = sorted(random.Random(0).sample(range(1, 1000), _POINTS))
    started = time.perf_counter()
    for target in (axis.start + offset for offset in offsets):
        device.write_attribute(axis.attribute, target)
        for awaited in (tango.DevState.MOVING, tango.DevState.ON):
            while states.get(timeout=30) != awaited:
                pass
        reading = device.read_attribute(axis.attribute)
        if (reading.value, reading.quality) != (target, tango.AttrQuality.ATTR_VALID):
            raise RuntimeError(f"The move to {target} ended at {reading.value}, {reading.quality}.")
    seconds = time.perf_counter() - started
    device.unsubscribe_event(subscription)
    return seconds
