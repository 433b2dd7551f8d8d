"""The Python names and the command line of fc5b079 are all still there. Adding is free."""

import pkgutil
from contextlib import suppress

import pytest

from protocols.fetura.simulator import FeturaSimulator
from protocols.simulation import Fault, Host, Outage
from tests.released.pins import assert_kept, pinned
from tests.released.python_names import (
    describe_command,
    describe_driver,
    describe_name,
    driver_class,
    executables,
)


def test_python_names_and_their_arguments():
    released = pinned("names")
    now = {}
    for name, details in released.items():
        with suppress(ImportError, AttributeError):  # Then it is reported as gone.
            pkgutil.resolve_name(name)
            now[name] = describe_name(name) if details else {}
    assert_kept(released, now)


@pytest.mark.parametrize("package", pinned("drivers"))
def test_a_drivers_options_methods_and_values(package):
    released = pinned("drivers")[package]
    assert_kept(released, describe_driver(package, **released))


def test_faults_are_set_as_the_tools_page_showed():
    with (
        Host(FeturaSimulator(), tcp_port=0, seed=1) as host,
        driver_class("fetura")(host.url) as lens,
    ):
        assert host.faults.rate == 0
        host.begin(Outage.SILENCE, 60)
        host.end(Outage.SILENCE)
        host.faults.plan(Fault.LOST_REPLY)
        assert lens.zoom_time in range(1, 11)
        assert lens.retries >= 1
        condition, text = lens.check()
        assert condition.name in ("ON", "MOVING")
        assert isinstance(text, str)


def test_commands_arguments_and_flags():
    assert_kept(pinned("command_line")["serial-tango"], describe_command())


@pytest.mark.parametrize("name", pinned("command_line")["executables"])
def test_executables(name):
    assert callable(pkgutil.resolve_name(executables()[name]))
