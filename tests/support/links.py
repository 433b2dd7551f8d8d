"""A live instrument behind a link with the manners of a real one."""

from contextlib import contextmanager

import pytest

from device_servers.registry import INSTRUMENTS
from protocols.errors import NotSupportedError
from protocols.health import Condition
from protocols.live import Listener, Live
from protocols.simulation import REAL_LINKS, Host
from tests.profiles import profile_of
from tests.support import wait_until

MOVES = {"FeturaZoom": ("ZoomPosition", 40), "CometCapacitor": ("StepPosition", 100)}
"""The position of each class that moves, and how far to move it."""


class Linked(Listener):
    def __init__(self, class_name, host, driver):
        self.host, self.live = host, Live(driver, self)
        self.samples = {}
        self.simulator = host.simulators[0]
        self.profile = profile_of(class_name)
        self.attributes = INSTRUMENTS[class_name].catalog.attributes

    def wait_until_on(self):
        wait_until(lambda: self.live.health.condition is Condition.ON, 30, lambda: self.live.health)

    def on_sample(self, parameter, sample):
        self.samples[parameter] = sample

    def polled(self, attribute):
        parameter = self.attributes[attribute].parameter
        self.live.watch(parameter, 600)
        return wait_until(lambda: self.samples.get(parameter), 30)

    def sample(self, attribute):
        return self.live.read(self.attributes[attribute].parameter)[0]

    def read(self, attribute):
        sample = self.sample(attribute)
        if sample.error:
            sample.error.add_note(f"reading {attribute}")
            raise sample.error
        return sample.value

    def write(self, attribute, value):
        self.live.write(self.attributes[attribute].parameter, value)

    def check_value(self, attribute):
        value = self.read(attribute)
        with self.host.operating():
            assert value == pytest.approx(
                self.profile.truths[attribute](self.simulator), abs=0, rel=1e-6
            )


@contextmanager
def linked(class_name, host_arguments, **options):
    device_class = INSTRUMENTS[class_name].device_class
    with Host(profile_of(class_name).simulator(), **host_arguments) as host:
        unit = Linked(class_name, host, device_class.driver_class(host.url, **options))
        with unit.live:
            yield unit


def over(link, class_name):
    """Only the distant server needs another Timeout."""
    host_arguments = {"manners": REAL_LINKS[link], "tcp_port": None if link == "usb-adapter" else 0}
    options = {"timeout": 1.0} if link == "distant-server" else {}
    return linked(class_name, host_arguments, **options)


def check_conformance(link, class_name, only_polled=()):
    """Connect, read everything, write and move."""
    with over(link, class_name) as unit:
        unit.wait_until_on()
        wait_until(lambda: unit.live.pending_reads == 0, 60)
        for exposed in INSTRUMENTS[class_name].catalog.from_instrument:
            name = exposed.name
            error = (unit.polled(name) if name in only_polled else unit.sample(name)).error
            is_lacking = isinstance(error, NotSupportedError) and error.__cause__ is None
            assert error is None or is_lacking, name
        for attribute in unit.profile.truths:
            unit.check_value(attribute)

        setting, value = unit.profile.setting, unit.profile.setting_values[1]
        unit.write(setting, value)
        assert unit.read(setting) == value
        unit.check_value(setting)
        assert len(unit.simulator.actions) == 1

        if class_name in MOVES:
            position, distance = MOVES[class_name]
            target = unit.read(position) + distance
            unit.write(position, target)
            unit.wait_until_on()
            assert unit.read(position) == target
            unit.check_value(position)
        assert not unit.simulator.violations
        assert unit.live.driver.reconnections == 0
