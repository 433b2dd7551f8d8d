"""The driver against literal bytes: the manual's, those seen from real units, and made-up data."""

from contextlib import contextmanager

import pytest

from protocols.digitel import AnalogOutput, AutoRestart, ControlMode, Digitel, PressureUnit
from protocols.errors import (
    BadReplyError,
    NoMeasurementError,
    NotSupportedError,
    OutcomeUnknownError,
    RejectedError,
)
from protocols.health import Condition
from tests.support import transcript

CURRENT = (b"~ 01 0A 32\r", b"01 OK 00 1.0E-13 AMPS 91\r")
PRESSURE = (b"~ 01 0B 33\r", b"01 OK 00 1.0E-11 TORR A5\r")
VOLTAGE = (b"~ 01 0C 34\r", b"01 OK 00 7000 A2\r")
MODEL = (b"~ 01 01 22\r", b"01 OK 00 DIGITEL SPCe 48\r")
RUNNING = (b"~ 01 0D 35\r", b"01 OK 00 RUNNING FC\r")
IS_ON = (b"~ 01 61 28\r", b"01 OK 00 YES CC\r")
SYNC = ("0A", "7.9E-07 AMPS")
IN_MBAR, IN_TORR = ("0B", "2.2E-09 MBA"), ("0B", "4.1E-11 Torr")


@contextmanager
def serial(*rows, **options):
    with (
        transcript(CURRENT, MODEL, RUNNING, IS_ON, VOLTAGE) as script,
        Digitel(script.url, address=1, **options) as pump,
    ):
        script.expect(*rows)
        yield pump


@contextmanager
def telnet(*rows, **options):
    """A row is a command, and its reply's data or whole bytes."""

    def in_bytes(rows):
        for command, reply in rows:
            whole = reply if isinstance(reply, bytes) else f"OK 00 {reply}\r\r\n>".encode()
            yield f"spc {command}\r\n".encode(), whole

    greeted = ("0A", b"\xff\xfb\x01>OK 00 7.9E-07 AMPS\r\r\n>")
    opening = greeted, ("01", "SPC2"), ("0D", "RUNNING"), ("61", "YES"), ("0C", "-3500")
    with (
        transcript(*in_bytes(opening)) as script,
        Digitel(script.url, dialect="telnet", allow_service_commands=True, **options) as pump,
    ):
        script.expect(*in_bytes(rows))
        yield pump


def exactly(value):
    return pytest.approx(value, rel=1e-12, abs=0) if isinstance(value, float) else value


def test_the_three_exchanges_of_the_manual():
    with serial(CURRENT, PRESSURE, VOLTAGE) as pump:
        assert (pump.current, pump.pressure, pump.voltage) == (1e-13, 1.33e-11, 7000)


@pytest.mark.parametrize(
    ("reply", "model"),
    [(b"05 OK 00 DIGITEL SPCe 4C\r", "DIGITEL SPCe"), (b"05 OK 00 SPC2 F7\r", "SPC2")],
)
def test_identity_as_seen_past_a_neighbours_late_reply(reply, model):
    rows = [
        (b"~ 05 0A 36\r", b"05 OK 00 0.1E-09 AMPS 9A\r"),
        (b"~ 05 01 26\r", b"07 OK 00 DIGITEL SPCe 4E\r" + reply),
        (b"~ 05 0D 39\r", b"05 OK 00 STANDBY F4\r"),
        (b"~ 05 61 2C\r", b"05 OK 00 NO 7C\r"),
        (b"~ 05 02 27\r", b"05 OK 00 FIRMWARE 1.18.12 B5\r"),
    ]
    with transcript(*rows) as script, Digitel(script.url) as pump:
        assert (pump.model, pump.firmware_version, pump.bad_frames) == (model, "1.18.12", 0)


def test_a_serial_command_with_arguments():
    rows = (b"~ 01 54 4500 13\r", b"01 OK 00 BB\r"), (b"~ 01 54 2A\r", b"01 OK 00 4500 A4\r")
    with serial(*rows) as pump:
        pump.foldback_voltage = 4500


def test_a_question_that_arrived_damaged_is_asked_again():
    with serial((VOLTAGE[0], b"01 ER 03 BB\r"), CURRENT, VOLTAGE, timeout=0.2) as pump:
        assert (pump.voltage, pump.retries) == (7000, 1)


def test_a_reply_that_is_later_than_any_wait_is_flushed_by_the_resync():
    late_yes = (CURRENT[0], IS_ON[1] + CURRENT[1])
    rows = (IS_ON[0], b""), late_yes, (IS_ON[0], b"01 OK 00 NO 78\r")
    with serial(*rows, timeout=0.2) as pump:
        assert pump.high_voltage is False


def test_a_late_current_is_not_taken_for_the_resync_or_for_the_next_current():
    rows = (CURRENT[0], b""), (PRESSURE[0], CURRENT[1] + PRESSURE[1])
    with serial(*rows, (CURRENT[0], b"01 OK 00 2.0E-13 AMPS 92\r"), timeout=0.2) as pump:
        assert pump.current == 2e-13


def test_a_late_refusal_is_not_taken_for_the_resync():
    late = b"ER 02\r\r\n>OK 00 7.9E-07 AMPS\r\r\n>"
    with telnet(("0C", b""), ("0A", late), ("0C", "7000"), timeout=0.2) as pump:
        assert pump.voltage == 7000


def test_a_late_foldback_pressure_is_not_taken_for_the_resync():
    foldback = ("55", "1.0E-09 MBAR")
    late = b"OK 00 1.0E-09 MBAR\r\r\n>OK 00 SPC2\r\r\n>"
    rows = ("0A", b""), IN_MBAR, SYNC, ("55", b""), ("01", late), foldback
    with telnet(*rows, timeout=0.2) as pump:
        assert (pump.current, pump.foldback_pressure) == (7.9e-7, 1e-9)


@pytest.mark.parametrize("reply", [b"01 OK 01 7.9E-07 AMPS A4\r", b"01 OK 01 7.9E-07 AMPS a4\r"])
def test_a_status_byte_other_than_00_is_shown_and_costs_nothing(reply):
    with serial((CURRENT[0], reply)) as pump:
        assert (pump.current, pump.health.condition) == (7.9e-7, Condition.ON)
        assert "status byte 01" in pump.health.text


def test_a_one_digit_exponent_needs_a_checksum_or_a_second_reply():
    with serial((CURRENT[0], b"01 OK 00 7.9E-7 AMPS 73\r")) as pump:
        assert pump.current == 7.9e-7
    short = ("0B", "2.2E-9 MBA")
    with telnet(short, SYNC, short, short, timeout=0.2) as pump:
        assert pump.pressure == pump.pressure == 2.2e-9


@pytest.mark.parametrize(
    ("name", "row", "value"),
    [
        ("pressure", IN_MBAR, 2.2e-9),
        ("pressure", IN_TORR, 5.47e-11),
        ("pressure", ("0B", "2.25E-09 mbar"), 2.25e-9),
        ("pressure", ("0B", "2.2E-09 MBR"), 2.2e-9),
        ("pressure", ("0B", "2.2E-07 PA"), 2.2e-9),
        ("pressure", ("0B", "2.2E-07 Pascal"), 2.2e-9),
        ("current", SYNC, 7.9e-7),
        ("current", ("0A", "1.0E-10 AMPS"), 1e-10),
        ("voltage", ("0C", "-3500"), -3500),
        ("supply_status", ("0D", "LOAD > LIMIT"), "LOAD > LIMIT"),
        ("display_unit", IN_MBAR, PressureUnit.MBAR),
        ("firmware_version", ("02", "SOFTWARE VERSION 2.10"), "2.10"),
        ("pump_size", ("11", "0075 L/S"), 75),
        ("pump_size", ("11", "0.2 L/S"), 0.2),
        ("calibration_factor", ("1D", "1.25"), 1.25),
        ("auto_restart", ("34", "Power"), AutoRestart.POWER),
        ("auto_recovery", ("69", "INTERLOCK"), "INTERLOCK"),
        ("auto_recovery", ("69", "2"), "2"),
        ("setpoint_relay", ("3C", "1,1,1.0E-08,2.0E-08,1"), True),
        ("foldback_pressure", ("55", "1.0E-09"), 1.33e-9),
        ("foldback_pressure", ("55", "1.0E-09 MBAR"), 1e-9),
        ("ip_address", ("47", "192.000.002.010"), "192.0.2.10"),
        ("serial_settings", ("46", "9600, None, 8, 1"), "9600,N,8,1"),
    ],
)
def test_reads(name, row, value):
    with telnet(row) as pump:
        assert getattr(pump, name) == exactly(value)


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("pressure", ("0B", "0.1E-10 Torr")),
        ("pressure", ("0B", "0.10E-10 MBA")),
        ("pressure", ("0B", "0.0E+00 MBA")),
        ("current", ("0A", "0.1E-09 AMPS")),
    ],
)
def test_the_markers_are_no_measurement(name, row):
    with telnet(row) as pump, pytest.raises(NoMeasurementError):
        getattr(pump, name)


def test_a_number_from_a_supply_that_is_off_is_no_measurement():
    off = ("0D", "STANDBY"), ("61", "NO")
    with telnet(*off, ("0B", "1.3E-11 MBA"), *off) as pump:
        assert pump.check().condition is Condition.OFF
        with pytest.raises(NoMeasurementError):
            _ = pump.pressure


def test_an_unknown_unit_is_an_error():
    with telnet(("0B", "2.2E-09 PSI")) as pump, pytest.raises(BadReplyError, match="unknown unit"):
        _ = pump.pressure


@pytest.mark.parametrize(
    "reply",
    [
        "7.9E-07 AMPS",
        "2.2E-9 MBA",
        "22E-09 MBA",
        "2.2E09 MBA",
        "",
    ],
)
def test_a_reply_of_another_shape_is_asked_again(reply):
    with telnet(("0B", reply), SYNC, IN_MBAR, timeout=0.2) as pump:
        assert (pump.pressure, pump.bad_frames) == (2.2e-9, 1)


def test_an_answer_in_an_unknown_form_does_not_cost_the_link():
    odd = ("4A", "unset")
    with telnet(odd, SYNC, odd, odd, IN_MBAR, timeout=0.2) as pump:
        for _ in range(2):
            with pytest.raises(BadReplyError, match="4A with 'unset'"):
                _ = pump.mac_address
        assert (pump.pressure, pump.reconnections) == (2.2e-9, 0)


@pytest.mark.parametrize(
    ("name", "value", "command", "read_back"),
    [
        ("display_unit", "mbar", "0E M", IN_MBAR),
        ("pump_size", 75, "12 75", ("11", "0075 L/S")),
        ("pump_size", 0.2, "12 0.2", ("11", "0.2 L/S")),
        ("calibration_factor", 1.5, "1E 1.50", ("1D", "1.50")),
        ("auto_restart", AutoRestart.POWER, "33 POWER", ("34", "power")),
        ("arc_detection", False, "91 NO", ("92", "NO")),
        ("analog_output", AnalogOutput.VOLT_PER_100_NA, "51 10", ("50", "10")),
        ("analog_output", AnalogOutput.VOLT_PER_1_MA, "51 5", ("50", "5")),
        ("hi_pot_voltage", 10500, "53 10500", ("53", "10500")),
        ("foldback_pressure", 1.33e-12, "55 1.0E-12", ("55", "1.0E-12")),
        ("foldback_pressure", 1.34e-5, "55 1.0E-05", ("55", "1.0E-05")),
        ("control_mode", ControlMode.FULL, "D3 2", ("D4", "2")),
        ("gateway", "192.0.2.9", "49 192.0.2.9", ("49", "192.0.2.9")),
        ("serial_settings", "9600, e, 7, 2", "46 9600,E,7,2", ("46", "9600,E,7,2")),
    ],
)
def test_writes(name, value, command, read_back):
    with telnet((command, b"OK 00\r\r\n>"), read_back) as pump:
        setattr(pump, name, value)


@pytest.mark.parametrize(
    ("method", "arguments", "row"),
    [
        ("lock_keypad", (), ("44", "")),
        ("unlock_keypad", (), ("45", "")),
        ("start_hi_pot", (), ("52", "")),
        ("start_field_emission_analysis", (), ("4C", "")),
        ("set_interface", ("rs485",), ("4B 2", "")),
        ("set_address", (12,), ("62 012", "")),
        ("reset", (), ("07", b"")),
    ],
)
def test_commands(method, arguments, row):
    with telnet(row) as pump:
        getattr(pump, method)(*arguments)


def test_a_field_emission_sample():
    with telnet(("4D 3", "3/8,4500,2.6E-08,2.22E-04,-14.90")) as pump:
        assert pump.read_field_emission_sample(3) == ("3/8", 4500, 2.6e-8, 2.22e-4, -14.9)


def test_off_is_read_back_until_it_shows():
    rows = ("38", ""), ("0D", "RUNNING"), ("61", "YES"), ("0D", "STANDBY"), ("61", "NO")
    with telnet(*rows) as pump:
        pump.off()
        assert pump.health == (Condition.OFF, "High voltage is off.")


@pytest.mark.parametrize(
    ("reply", "error", "text"),
    [
        ("*ERROR: COMMAND DISABLED", RejectedError, "COMMAND DISABLED.*local mode"),
        (b"ER 08 *ERROR: PARAMETER 1: ILLEGAL RANGE (1 - 1)\r\r\n>", RejectedError, "ILLEGAL"),
        (b"ER 02\r\r\n>", NotSupportedError, "command 37"),
        ("YES", OutcomeUnknownError, "another request"),
    ],
)
def test_what_is_no_acknowledgement(reply, error, text):
    with telnet(("37", reply)) as pump, pytest.raises(error, match=text):
        pump.on()


def test_a_write_that_cannot_be_read_back_is_of_unknown_outcome():
    rows = ("1E 2.00", ""), ("1D", b"ER 02\r\r\n>")
    with telnet(*rows) as pump, pytest.raises(OutcomeUnknownError, match="acknowledged"):
        pump.calibration_factor = 2


def setpoint(data, unit=IN_MBAR):
    return unit, ("3C", data), unit


def test_the_short_setpoint_reply():
    with telnet(*setpoint("9.0E-08,2.0E-07", IN_TORR), ("3C", "9.0E-08,2.0E-07")) as pump:
        assert pump.setpoint_off == 2.67e-7
        with pytest.raises(NotSupportedError):
            _ = pump.setpoint_relay


def test_a_latching_setpoint_whose_marker_is_converted():
    with telnet(*setpoint("1,1,5.0E-09,1.3E-11,0")) as pump:
        assert pump.setpoint_off == 0


def test_a_setpoint_is_read_again_when_the_unit_has_changed():
    rows = IN_TORR, ("3C", "1.0E-08,2.0E-08"), *setpoint("1.3E-08,2.7E-08")
    with telnet(*rows) as pump:
        assert pump.setpoint_on == 1.3e-8


@pytest.mark.parametrize(
    ("name", "value", "before", "fields"),
    [
        ("setpoint_on", 1e-8, "1,1,5.0E-09,2.0E-08", "1,1,1.0E-08,2.0E-08"),
        ("setpoint_on", 1e-8, "1,0,5.0E-09,0.1E-10", "1,0,1.0E-08,0.1E-10"),
        ("setpoint_off", 0, "1,1,5.0E-09,2.0E-08", "1,1,5.0E-09,0.1E-10"),
        ("setpoint_enabled", False, "1,1,5.0E-09,2.0E-08", "1,0,5.0E-09,2.0E-08"),
    ],
)
def test_a_setpoint_write_keeps_the_other_fields(name, value, before, fields):
    with telnet(
        *setpoint(f"{before},0"), (f"3D {fields}", ""), *setpoint(f"{fields},0")[1:]
    ) as pump:
        setattr(pump, name, value)


@pytest.mark.parametrize("end", [b"\r", b"\r\n", b"\r>", b"\r\r\n>"])
def test_a_current_needs_no_unit_and_an_ethernet_reply_only_one_cr(end):
    current, version = b"OK 00 7.9E-07" + end, b"OK 00 DIGITEL FIRMWARE: 1.16" + end
    with telnet(("0A", current), ("02", version), ("44", b"OK 00" + end)) as pump:
        assert (pump.current, pump.firmware_version) == (7.9e-7, "1.16")
        pump.lock_keypad()
        assert pump.bad_frames == 0


def test_a_cr_within_an_ethernet_reply_does_not_shorten_its_number():
    with telnet(("0C", b"OK 00 70\r00\r\r\n>"), SYNC, ("0C", "7000")) as pump:
        assert pump.voltage == 7000
