"""The driver in front of the simulator, as a script uses it."""

import socket
from contextlib import contextmanager, suppress

import pytest
from gammaionctl.gammaionctl import GammaIonPump

from protocols.digitel import Digitel, PressureUnit, status
from protocols.digitel.simulator import DigitelSimulator
from protocols.errors import (
    ConfigurationError,
    InvalidValueError,
    LinkError,
    NotAllowedError,
    OutcomeUnknownError,
    RejectedError,
)
from protocols.health import Condition
from protocols.line import Call
from protocols.simulation import Fault, Host
from tests.profiles.digitel import PROFILE, steady
from tests.support import wait_until


@contextmanager
def connected(controller, **options):
    with Host(controller) as host, Digitel(host.url, **options) as pump:
        yield pump, host


def exchanges_of(pump, call):
    before = pump.exchanges
    call()
    return pump.exchanges - before


def test_a_reading_and_a_check_are_one_exchange_each():
    controller = steady()
    with connected(controller) as (pump, _):
        assert exchanges_of(pump, pump.check) == 1
        assert not controller.requests["read 0B"]
        assert exchanges_of(pump, lambda: pump.pressure) == 1


def test_a_check_does_not_repeat_a_status_that_was_just_read():
    with connected(steady()) as (pump, _):
        assert pump.supply_status == "RUNNING"
        assert [exchanges_of(pump, pump.check) for _ in range(2)] == [0, 1]


def test_two_faults_in_a_row_cost_neither_the_call_nor_the_link():
    with connected(steady(), timeout=0.3) as (pump, host), Call(1.15):
        host.faults.plan(Fault.LOST_REPLY)
        host.faults.plan(Fault.FLIPPED_BIT)
        assert (pump.voltage, pump.retries, pump.reconnections) == (7000, 2, 0)


def test_a_lost_reply_and_two_failed_resyncs_cost_neither_the_call_nor_the_link():
    with connected(steady(), timeout=0.3) as (pump, host):
        for fault in (Fault.LOST_REPLY, Fault.FLIPPED_BIT, Fault.LOST_BYTE):
            host.faults.plan(fault)
        assert (pump.voltage, pump.retries, pump.reconnections) == (7000, 3, 0)


@pytest.mark.parametrize(
    ("event", "condition", "text"),
    [
        (lambda c: c.trip(), Condition.FAULT, "vacuum lost"),
        (lambda c: c.trip("COOL DOWN 05"), Condition.FAULT, "start again by itself"),
        (lambda c: c.trip("SAFE-CONN"), Condition.FAULT, "cable"),
        (lambda c: c.trip("INTERLOCK 21"), Condition.FAULT, "enable pin"),
        (lambda c: c.trip("SHUT DOWN 33"), Condition.FAULT, "internal"),
        (lambda c: c.trip("NEW WORDS"), Condition.FAULT, "NEW WORDS, which this driver does not"),
        (lambda c: c.warn("NEW WORDS"), Condition.ALARM, "NEW WORDS, which this driver does not"),
        (lambda c: c.trip("77: New"), Condition.FAULT, "77: NEW"),
        (lambda c: c.trip("04: Above 1.0E-04"), Condition.FAULT, "excess pressure"),
        (lambda c: c.trip("06: Power > 50"), Condition.FAULT, "50 W"),
        (lambda c: c.trip("Waiting to start"), Condition.OFF, "not switched off from here"),
        (lambda c: c.warn("RUNNING 00"), Condition.ON, "is on"),
        (lambda c: c.warn("RUNNING 25"), Condition.ALARM, "temperature warning"),
        (lambda c: c.switch(on=False), Condition.OFF, "not switched off from here"),
    ],
)
def test_health_tells_what_happened(event, condition, text):
    controller = steady()
    with connected(controller) as (pump, host):
        assert pump.health == (Condition.ON, "High voltage is on.")
        with host.operating():
            event(controller)
        assert pump.check().condition is condition
        assert text in pump.health.text


@pytest.mark.parametrize("missing", [{"0D"}, {"61"}, {"0D", "61", "0C"}])
def test_a_controller_that_lacks_commands_is_still_followed(missing):
    controller = steady()
    controller.missing_commands = missing
    with connected(controller) as (pump, _):
        assert pump.check().condition is Condition.ON
        pump.off()
        assert pump.check().condition is Condition.OFF
        pump.on()
        assert pump.health.condition is Condition.ON


def test_a_controller_that_tells_nothing_is_a_fault():
    controller = steady()
    controller.missing_commands = {"61", "0A"}
    with connected(controller, timeout=0.2) as (pump, _):
        assert pump.check().condition is Condition.FAULT
        assert "command set" in pump.health.text


def test_a_slow_check_does_not_undo_a_confirmed_off():
    with connected(steady()) as (pump, _):
        remember = pump._supply._remember

        def after_an_off(*observed):
            del pump._supply._remember
            pump.off()
            remember(*observed)

        pump._supply._remember = after_an_off
        pump._supply.observe()
        assert pump.health.condition is Condition.OFF


def test_the_pressure_is_doubted_after_switching_on_and_under_2_kv(monkeypatch):
    controller = steady()
    controller.switch(on=False)
    with connected(controller) as (pump, _):
        pump.on()
        assert "first minute" in pump.health.text
        monkeypatch.setattr(status, "_SETTLING_SECONDS", 0)
        controller.pump.voltage_limit = 1900
        assert "under 2 kV" in pump.check().text
        controller.pump.voltage_limit = 2000
        assert pump.check().text == "High voltage is on."


def test_a_call_without_time_to_confirm_does_not_claim_a_refusal():
    controller = steady()
    controller.acts_after = 60
    with connected(controller) as (pump, _), Call(1.0), pytest.raises(OutcomeUnknownError):
        pump.off()


def test_an_off_whose_acknowledgement_is_lost_is_not_repeated_and_is_no_trip():
    controller = steady()
    with connected(controller, timeout=0.2) as (pump, host):
        host.faults.plan(Fault.LOST_REPLY)
        with pytest.raises(OutcomeUnknownError):
            pump.off()
        assert pump.check() == (Condition.OFF, "High voltage is off.")
    assert list(controller.actions) == [("high voltage", False)]


@contextmanager
def unit_changed_around_a_setpoint_write(*, before):
    controller = steady()
    controller.display_unit = "M"
    prepare = controller._new_setpoint

    def with_a_hand_on_the_panel(*fields):
        controller.after(0, lambda: setattr(controller, "display_unit", "T"))
        controller.display_unit = "T" if before else "M"
        return prepare(*fields)

    controller._new_setpoint = with_a_hand_on_the_panel
    controller.acts_after = 0.1
    with connected(controller) as (pump, _):
        yield pump


@pytest.mark.parametrize("on", [5e-9, 1.4e-8])
def test_a_setpoint_scaled_in_the_wrong_unit_is_reported(on):
    with (
        unit_changed_around_a_setpoint_write(before=True) as pump,
        pytest.raises(RejectedError, match=rf"not on at {on:.2e}.*unit changed"),
    ):
        pump.setpoint_on = on


def test_a_unit_change_just_after_a_setpoint_write_is_harmless():
    with unit_changed_around_a_setpoint_write(before=False) as pump:
        pump.setpoint_on = 5e-9
        assert pump.display_unit is PressureUnit.TORR
        assert pump.setpoint_on == pytest.approx(5e-9, rel=0.02)


@pytest.mark.parametrize(
    ("name", "value", "text"),
    [
        ("ip_address", "192.0.2.1\r~ 05 38 00", "four numbers"),
        ("gateway", "192.0.2.1,1", "four numbers"),
        ("subnet_mask", "255.0.255.0", "a mask"),
        ("serial_settings", "9600,N,8,1\n", "such as"),
        ("serial_settings", "9600,N,8,1,1", "such as"),
        ("foldback_voltage", 3050, "multiple of 100 from 3000 to 6900"),
        ("pump_size", float("nan"), "from 0 to 1200"),
        ("setpoint_off", 1e-9, "at least its on pressure"),
        ("display_unit", "psi", "TORR, MBAR, PASCAL"),
    ],
)
def test_a_bad_value_is_refused(name, value, text):
    controller = steady()
    with (
        connected(controller, allow_service_commands=True) as (pump, _),
        pytest.raises(InvalidValueError, match=text),
    ):
        setattr(pump, name, value)
    assert not [request for request in controller.requests if request.startswith("write")]


def test_link_changes_that_could_not_work_are_refused():
    ours, stranger = steady(5), steady(6)
    with Host(ours, stranger) as host, Digitel(host.url, allow_service_commands=True) as pump:
        with pytest.raises(InvalidValueError, match="taken"):
            pump.set_address(6)
        with pytest.raises(NotAllowedError, match="N,8,1"):
            pump.serial_settings = "9600,E,8,1"
    assert not ours.actions


def test_a_telnet_port_has_one_controller():
    with Host(steady(dialect="telnet"), tcp_port=0) as host, Digitel(host.url, dialect="telnet"):
        second = Digitel(host.url, dialect="telnet", address=6)
        with pytest.raises(ConfigurationError, match="share"), second:
            pass


@pytest.mark.parametrize(
    ("dialect", "kinds"),
    [
        ("serial", tuple(Fault)),
        ("telnet", (Fault.SPLIT, Fault.LATE, Fault.LOST_REPLY, Fault.LOST_REQUEST)),
    ],
    ids=["serial", "telnet"],
)
def test_no_wrong_value_on_a_bad_line(dialect, kinds):
    controller = steady(dialect=dialect)
    controller.arc_detection = "NO"
    truths = {
        "pressure": pytest.approx(PROFILE.truths["Pressure"](controller), rel=1e-9, abs=0),
        "voltage": 7000,
        "hi_pot_voltage": 10000,
        "high_voltage": True,
        "arc_detection": False,
    }
    with connected(controller, dialect=dialect) as (pump, host):
        pump.link.settings.timeout = 0.04
        host.faults.kinds, host.faults.rate, host.faults.late_seconds = kinds, 0.1, 0.12
        good = 0
        for name in [*truths] * 40:
            with suppress(LinkError):
                assert getattr(pump, name) == truths[name]
                good += 1
    assert good > 100
    assert host.faults.injected.total() > 10
    assert not controller.actions


def test_an_outside_client_reads_and_switches_the_simulator():
    controller = DigitelSimulator(dialect="telnet")
    controller.pump.hold(3e-9)
    with Host(controller, tcp_port=0) as host:
        connection = socket.create_connection(("127.0.0.1", int(host.url.rpartition(":")[2])), 10)
        with GammaIonPump(None, connection=connection) as client:
            assert client.identify() == "DIGITEL SPCe"
            assert client.getPressureWithUnits(1) == (3e-9, "Torr")
            assert (client.getCurrent(1), client.getVoltage(1)) == (4.3e-6, 7000)
            assert (client.getPumpSize(1), client.getSupplyStatus(1)) == (75, "RUNNING")
            assert client.disable(1)
            wait_until(lambda: client.getHighVoltageStatus(1) is False)
            assert client.enable(1)
            wait_until(lambda: client.getHighVoltageStatus(1))
            assert not client.enable(2)
    assert list(controller.actions) == [("high voltage", False), ("high voltage", True)]
