"""An instrument is swapped for another during a silence that is too short to end the link."""

import time
from contextlib import contextmanager, suppress

import pytest

from device_servers.registry import INSTRUMENTS
from protocols.errors import NoReplyError, NotConnectedError
from protocols.hitachi import Hitachi
from protocols.hitachi.simulator import HitachiSimulator
from protocols.live import Live
from protocols.simulation import Host, Outage
from tests.profiles import profile_of
from tests.support import wait_until
from tests.support.subject import side_by_side

SILENCE_SECONDS = 1.0


def swap(host, other=None):
    host.begin(Outage.SILENCE)
    time.sleep(SILENCE_SECONDS)  # The length of the silence is the input.
    with host.operating():
        if other:
            other.run_until(host.simulators[0].now)
            host.simulators = (other,)
        host.end(Outage.SILENCE)


@contextmanager
def camera_host():
    with Host(HitachiSimulator(model="KP-F30PCL")) as host:
        yield host


@pytest.mark.parametrize("period", [None, 0.1], ids=["idle", "polled"])
def test_a_live_camera_gives_no_value_by_the_scale_of_the_one_before(period):
    with camera_host() as host, Live(Hitachi(host.url)) as live:
        wait_until(lambda: live.read(Hitachi.gain)[0].value == 6.0 and not live.pending_reads)
        if period:
            live.watch(Hitachi.gain, period)
        swap(host, HitachiSimulator(model="KP-F31PCL"))
        assert wait_until(lambda: live.read(Hitachi.gain)[0].value) == pytest.approx(5.37, abs=0.01)
        assert live.read(Hitachi.model_name)[0].value == "KP-F31PCL"


def test_a_write_that_is_tried_again_does_not_reach_another_camera():
    with camera_host() as host, Hitachi(host.url) as camera:
        other = HitachiSimulator(model="KP-F31PCL")
        with host.operating():
            host.begin(Outage.SILENCE, SILENCE_SECONDS)
            other.run_until(host.simulators[0].now)
            host.simulators = (other,)
        with pytest.raises(NotConnectedError, match="swapped"):
            camera.gain = 3.0
        assert not other.actions


def another(class_name):
    """A unit of the class, and the value in which it differs from the usual simulator."""
    unit = profile_of(class_name).simulator()
    match class_name:
        case "HitachiKPF":
            unit.memory[0x20:0x28] = b"K0499999"
            return unit, "serial_number", "K0499999"
        case "DigitelSPCe":
            unit.model = "SPC2"
            return unit, "model", "SPC2"
        case "DigitelQPC":
            return type(unit)(model="MPCq"), "model", "DIGITEL MPCQ"
        case "CometCapacitor":
            return type(unit)(firmware="1.2"), "firmware_generation", "1.2"
    unit.serial_number = 77
    return unit, "serial_number", "77"


def test_a_script_keeps_its_connection_over_a_pause_unless_the_unit_is_another():
    def check(class_name):
        other, name, value = another(class_name)
        driver_class = INSTRUMENTS[class_name].driver_class
        with Host(profile_of(class_name).simulator()) as host, driver_class(host.url) as driver:
            before = getattr(driver, name)
            swap(host)
            assert (getattr(driver, name), driver.reconnections) == (before, 0)
            exchanges = driver.exchanges
            assert (getattr(driver, name), driver.exchanges) == (before, exchanges)
            swap(host, other)
            with suppress(NoReplyError):  # The old firmware ignores the question for its number.
                assert getattr(driver, name) == value
            assert (getattr(driver, name), driver.reconnections) == (value, 1)

    side_by_side(check, list(INSTRUMENTS))


def test_a_driver_that_names_no_marks_identifies_its_unit_again():
    class PlugIn(INSTRUMENTS["FeturaZoom"].driver_class):
        unit_marks = ()

    other, _, serial_number = another("FeturaZoom")
    with Host(type(other)()) as host, PlugIn(host.url) as lens:
        assert lens.serial_number != serial_number
        swap(host, other)
        assert lens.serial_number == serial_number
