"""The QPC's driver against literal bytes: the manuals', and those of clients of real units."""

from contextlib import contextmanager

import pytest

from protocols.digitel import PressureUnit
from protocols.digitel.qpc import QPC, AutoRestart
from protocols.errors import (
    BadReplyError,
    ConfigurationError,
    NoMeasurementError,
    NotSupportedError,
    RejectedError,
)
from protocols.health import Condition
from tests.support import transcript

DONE = b"05 OK 00 BF\r"
STATE = b"~ 05 0D 1,00 16\r"
RUNNING = (STATE, b"05 OK 00 02 41\r")
MODEL = (b"~ 05 01 26\r", b"05 OK 00 DIGITEL QPC E5\r")
PRESSURE = (b"~ 05 0B 1 88\r", b"05 OK 00 2.2E-09 MBAR 8E\r")


def reply(data, outcome="OK 00"):
    summed = f"05 {outcome} {data} ".encode()
    return summed + b"%02X\r" % (sum(summed) % 256)


@contextmanager
def connected(*rows, model=MODEL[1], state=RUNNING):
    opening = [(MODEL[0], model)] * 2 + [state] * 2
    with transcript(*opening, *rows) as script, QPC(script.url) as pump:
        yield pump


def older(*rows, state="RUNNING", model="DIGITEL MPC"):
    return connected(*rows, model=reply(model), state=(b"~ 05 0D 1 8A\r", reply(state)))


def test_the_three_exchanges_of_the_manuals():
    model = (b"~ 01 01 22\r", b"01 OK 00 DIGITEL MPCQ 2E\r")
    state = (b"~ 01 0D 1,00 12\r", b"01 OK 00 02 3D\r")
    current = (b"~ 01 0A 1 83\r", b"01 OK 00 1.33E-11 AMPS C5\r")
    pressure = (b"~ 01 0B 1 84\r", b"01 OK 00 1.0E-11 TORR A5\r")
    rows = model, model, state, state, current, state, pressure, state
    with transcript(*rows) as script, QPC(script.url, address=1) as pump:
        assert (pump.model, pump.current, pump.pressure) == ("DIGITEL MPCQ", 1.33e-11, 1.33e-11)


@pytest.mark.parametrize(
    ("name", "value", "rows"),
    [
        ("pressure", 2.2e-9, [PRESSURE, RUNNING]),
        ("current", 7.9e-7, [(b"~ 05 0A 1 87\r", b"05 OK 00 7.9E-07 AMPS A7\r"), RUNNING]),
        ("current", 7.9e-7, [(b"~ 05 0A 1 87\r", reply("7.9e-7")), RUNNING]),
        ("voltage", 7000, [(b"~ 05 0C 1 89\r", b"05 OK 00 7000 A6\r")]),
        ("pump_size", 40, [(b"~ 05 11 1 78\r", reply("040.0 L/s"))]),
        *[
            ("firmware_version", text.split()[-1], [(b"~ 05 02 27\r", reply(text))])
            for text in ("FIRMWARE VERSION: 1.35", "SW Version 1.35", "FIRMWARE 1.2.a")
        ],
    ],
)
def test_reads(name, value, rows):
    with connected(*rows) as pump:
        assert getattr(pump, name) == value


@pytest.mark.parametrize(
    ("name", "value", "command", "read_back"),
    [
        ("display_unit", PressureUnit.MBAR, b"0E M A7", PRESSURE),
        ("pump_size", 75, b"12 1,75 11", (b"~ 05 11 1 78\r", b"05 OK 00 75 L/S 39\r")),
        ("calibration_factor", 1.1, b"1E 1,1.10 78", (b"~ 05 1D 1 8B\r", reply("1.10"))),
        ("auto_restart", AutoRestart.YES, b"33 1,Y 01", (b"~ 05 34 1 7D\r", b"05 OK 00 YES D0\r")),
    ],
)
def test_writes(name, value, command, read_back):
    with connected((b"~ 05 %b\r" % command, DONE), read_back) as pump:
        setattr(pump, name, value)


def test_off_and_on():
    off, on = (b"~ 05 38 1 81\r", DONE), (b"~ 05 37 1 80\r", DONE)
    with connected(off, RUNNING, (STATE, reply("00")), on, (STATE, reply("01"))) as pump:
        pump.off()
        assert pump.health == (Condition.OFF, "High voltage is off.")
        pump.on()
        assert pump.health.condition is Condition.ON


@pytest.mark.parametrize(
    ("number", "condition", "words"),
    [
        ("00", Condition.OFF, "is off"),
        ("01", Condition.ON, "STARTING"),
        ("03", Condition.FAULT, "start again by itself"),
        ("04", Condition.FAULT, "tripped"),
    ],
)
def test_a_state_is_no_error_number_and_only_running_has_a_pressure(number, condition, words):
    state = (STATE, reply(number))
    with connected(state, state=state) as pump:
        assert pump.health.condition is condition
        assert words in pump.health.text
        with pytest.raises(NoMeasurementError):
            _ = pump.pressure


def test_an_unknown_state_gives_no_pressure():
    state = (STATE, reply("07"))
    with connected(state, state=state) as pump:
        assert pump.health.condition is Condition.FAULT
        with pytest.raises(BadReplyError, match="state is 07"):
            _ = pump.pressure


@pytest.mark.parametrize(
    ("state", "condition", "words"),
    [
        ("RUNNING 00", Condition.ON, "is on"),
        ("RUNNING 10", Condition.ALARM, "an arc"),
        ("WAITING TO START", Condition.OFF, "is off"),
        ("HV OFF", Condition.OFF, "is off"),
        ("PUMP ERROR 03", Condition.FAULT, "excess current while running"),
        ("SAFE-CONN", Condition.FAULT, "cable"),
        ("CALIBRATION", Condition.FAULT, "CALIBRATION"),
    ],
)
def test_the_states_of_an_mpc(state, condition, words):
    with older(state=state) as pump:
        assert pump.health.condition is condition
        assert words in pump.health.text


def test_an_mpc_repeats_the_size_and_gets_no_auto_restart_command():
    rows = (b"~ 05 12 1,75 11\r", reply("75 L/S")), (b"~ 05 11 1 78\r", reply("75 L/S"))
    with older(*rows) as pump:
        pump.pump_size = 75
        with pytest.raises(NotSupportedError):
            pump.auto_restart = AutoRestart.YES


def test_a_qpc_sets_its_setpoint_in_the_old_form():
    ask = b"~ 05 3C 1 8C\r"
    before = PRESSURE, (ask, reply("1, 1, 1.0e-08, 4.0e-07, ON")), PRESSURE
    after = (ask, b"05 OK 00 1,1,5.0e-08,4.0e-07,1 3A\r"), PRESSURE
    with connected(*before, (b"~ 05 3D 1,1,5.0E-08,4.0E-07 1A\r", DONE), *after) as pump:
        pump.configure_setpoint(5e-8, 4e-7)


@pytest.mark.parametrize("repeats_fields", [False, True])
def test_an_mpcq_sets_its_setpoint_with_a_function(repeats_fields):
    ask, fields = b"~ 05 3B 1 8B\r", b"05 OK 00 1,1,1,3.0E-08,3.6E-08,1 5B\r"
    before = PRESSURE, (ask, reply("1, 1, 1, 1.0E-08, 3.6E-08, 0")), PRESSURE
    command = (b"~ 05 3B 1,1,1,3.0E-08,3.6E-08 79\r", fields if repeats_fields else DONE)
    rows = *before, command, (ask, fields), PRESSURE, (ask, fields)
    with connected(*rows, model=reply("DIGITEL MPCq")) as pump:
        pump.setpoint_on = 3e-8
        assert pump.setpoint_relay


def test_a_refusal_may_follow_ok():
    rows = [(b"~ 05 37 1 80\r", reply("*ERROR: COMMAND DISABLED"))]
    with connected(*rows) as pump, pytest.raises(RejectedError, match="DISABLED"):
        pump.on()


def test_a_banner_before_the_model_is_skipped():
    with connected(model=b"Gamma Vacuum boot loader, starting......\r\n" + MODEL[1]) as pump:
        assert (pump.model, pump.bad_frames) == ("DIGITEL QPC", 0)


def test_an_spce_that_calls_itself_an_mpce_has_no_second_supply():
    model = (MODEL[0], reply("DIGITEL MPCe"))
    refusal = reply("*ERROR: PARAMETER 1: ILLEGAL RANGE (1 - 1)", "ER 08")
    with (
        transcript(model, model, (b"~ 05 0D 2 8B\r", refusal)) as script,
        pytest.raises(ConfigurationError, match="no supply 2"),
    ):
        QPC(script.url, supply=2).__enter__()


def test_ethernet():
    model = (b"cmd 01\r", b">OK 00 DIGITEL QPC\r\r\n>")
    state = (b"cmd 0D 3,00\r", b"OK 00 02\r")
    rows = model, model, state, state, (b"cmd 0B 3\r", b"OK 00 2.2E-09 MBAR\r\r\n>"), state
    with transcript(*rows) as script, QPC(script.url, dialect="telnet", supply=3) as pump:
        assert pump.pressure == 2.2e-9
