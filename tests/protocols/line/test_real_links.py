"""Every class over the links that real instruments hang on."""

import subprocess

import serial

from device_servers.registry import INSTRUMENTS
from protocols.health import Condition
from protocols.simulation import REAL_LINKS, Host, LinkTiming, Outage
from tests.profiles import profile_of
from tests.support import wait_until
from tests.support.links import check_conformance, linked, over
from tests.support.subject import side_by_side

CLASSES = list(INSTRUMENTS)


def test_every_class_connects_reads_writes_and_moves():
    """The same run through the distant server takes a minute, so it is in tests/facility."""
    cases = [(link, name) for link in ("usb-adapter", "slow-gateway") for name in CLASSES]
    side_by_side(lambda case: check_conformance(*case), cases)


def test_every_class_connects_when_replies_take_longer_than_the_default_timeout():
    def check(class_name):
        with over("distant-server", class_name) as unit:
            unit.wait_until_on()
            assert unit.live.driver.timeouts == 0

    side_by_side(check, CLASSES)


def test_a_script_connects_through_a_gateway_that_is_not_ready_at_once():
    def check(class_name):
        simulator = profile_of(class_name).simulator()
        driver_class = INSTRUMENTS[class_name].driver_class
        with (
            Host(simulator, tcp_port=0, manners=REAL_LINKS["slow-gateway"]) as host,
            driver_class(host.url) as driver,
        ):
            assert driver.check().condition is Condition.ON

    side_by_side(check, CLASSES)


def test_a_gateway_is_given_seconds_to_get_ready():
    def check(class_name):
        with linked(class_name, {"tcp_port": 0, "manners": LinkTiming(wake_up_seconds=2)}) as unit:
            unit.wait_until_on()
            assert unit.host.connections == 1

    side_by_side(check, CLASSES)


def test_settings_that_another_program_changes_are_restored():
    def check(class_name):
        with linked(class_name, {}) as unit:
            unit.wait_until_on()
            for change in (
                # stty reports a failure if the settings are restored before it has checked them.
                lambda: subprocess.run(["stty", "-F", unit.host.url, "sane"], check=False),
                lambda: serial.Serial(unit.host.url, 1200).close(),
            ):
                change()
                wait_until(lambda: unit.sample(unit.profile.reading).has_value)
                unit.wait_until_on()
                unit.check_value(unit.profile.reading)
            assert not unit.simulator.actions

    side_by_side(check, CLASSES)


def wait_for_status(unit, beginning):
    wait_until(lambda: unit.live.health.text.startswith(beginning), 10, lambda: unit.live.health)
    assert unit.live.health.condition is Condition.UNKNOWN


def test_status_tells_silence_from_a_strange_answer():
    def check(class_name):
        with linked(class_name, {}) as unit:
            unit.wait_until_on()
            unit.host.begin(Outage.SILENCE)
            wait_for_status(unit, "Nothing answers.")
            unit.host.begin(Outage.WRONG_BAUD)
            unit.host.end(Outage.SILENCE)
            wait_for_status(unit, "Something answers, but not as expected.")
            unit.host.begin(Outage.SILENCE)
            wait_for_status(unit, "Nothing answers.")

    side_by_side(check, CLASSES)


def test_status_says_to_raise_timeout_when_replies_come_late():
    def check(class_name):
        host = {"tcp_port": 0, "manners": REAL_LINKS["distant-server"]}
        with linked(class_name, host, timeout=0.15) as unit:
            wait_for_status(unit, "Something answers, but not as expected.")
            wait_until(lambda: "raise Timeout" in unit.live.health.text)

    side_by_side(check, CLASSES)


def test_a_write_does_not_wait_for_the_whole_of_a_slow_poll():
    """A column of the material table takes eight exchanges, which is longer than a write waits."""
    with over("distant-server", "ThermoMeterCT") as unit:
        unit.wait_until_on()
        wait_until(lambda: unit.live.pending_reads == 0)
        sent = len(unit.host.traffic)
        unit.live.watch(unit.attributes["MaterialEmissivities"].parameter, 600)
        wait_until(lambda: len(unit.host.traffic) > sent)
        unit.write("Alarm1Threshold", 120.0)
        assert len(unit.simulator.actions) == 1
