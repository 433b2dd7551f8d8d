"""The Python names and the command line of each release are all still there. Adding is free."""

import pkgutil

import pytest

from protocols.errors import MoveError
from protocols.fetura import Fetura
from protocols.fetura.simulator import FeturaSimulator
from protocols.live import Listener, Live, Quality
from protocols.simulation import REAL_LINKS, Fault, Host, Manners, Outage
from tests.released.pins import RELEASES, assert_kept
from tests.released.python_names import (
    DRIVERS,
    describe_command,
    describe_driver,
    describe_names,
    executables,
)

each_release = pytest.mark.parametrize("release", RELEASES, ids=str)


@each_release
def test_python_names_and_their_arguments(release):
    released = release.pinned("names")
    assert_kept(released, describe_names(released))


@each_release
@pytest.mark.parametrize("package", DRIVERS)
def test_a_drivers_options_methods_and_values(release, package):
    released = release.pinned("drivers")[package]
    assert_kept(released, describe_driver(package, **released))


def test_faults_are_set_as_the_tools_page_showed():
    with (
        Host(FeturaSimulator(), tcp_port=0, seed=1) as host,
        Fetura(host.url) as lens,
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


def test_a_link_is_chosen_as_the_tools_page_showed():
    assert {"usb-adapter", "distant-server", "slow-gateway"} <= REAL_LINKS.keys()
    for manners in (REAL_LINKS["usb-adapter"], Manners(delay_seconds=0.005)):
        with (
            Host(FeturaSimulator(), tcp_port=0, manners=manners) as host,
            Fetura(host.url) as lens,
        ):
            assert lens.serial_number == "70123"


def test_live_acts_as_its_page_said():
    simulator, kept = FeturaSimulator(), {}

    class Keeper(Listener):
        def on_options(self, changed):
            kept.update(changed)

    with Host(simulator) as host, Live(Fetura(host.url), Keeper()) as lens:
        lens.complete(lambda: lens.write(Fetura.zoom_position, 20))
        (sample,) = lens.read(Fetura.zoom_position)
        assert (sample.value, sample.target, sample.quality) == (20, 20, Quality.VALID)
        simulator.jams_at = 30
        with pytest.raises(MoveError):
            lens.complete(lambda: lens.write(Fetura.zoom_position, 40))
        assert (lens.health.condition.name, kept) == ("ALARM", {"doubted_position": 20})


@each_release
def test_commands_arguments_and_flags(release):
    assert_kept(release.pinned("command_line")["serial-tango"], describe_command())


@each_release
def test_executables(release):
    for name in release.pinned("command_line")["executables"]:
        assert callable(pkgutil.resolve_name(executables()[name]))
