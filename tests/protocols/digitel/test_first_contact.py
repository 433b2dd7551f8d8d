"""Controllers that differ from what the driver assumes. Only what rests on a guess is lost."""

import pytest

from protocols.digitel import Digitel
from protocols.errors import (
    BadReplyError,
    ConfigurationError,
    NoMeasurementError,
    NoReplyError,
    NotConnectedError,
    NotSupportedError,
    OutcomeUnknownError,
    RejectedError,
)
from protocols.health import Condition
from protocols.line import Call
from protocols.simulation import Host
from tests.profiles.digitel import steady
from tests.protocols.digitel.test_driver import connected

PRESSURE = 4e-9  # The controller shows 3.0E-09 Torr.
TRIPS = (1, 2, 3, 4, 5, 6, 7, 12, 19, 20, 21, 22, 24, 26, *range(30, 39))
WARNINGS = (10, 23, 25, 27)


@pytest.mark.parametrize("form", ["{:02}: Some Words", "Some Words {:02}"])
def test_every_display_code_is_trouble_at_either_end(form):
    controller = steady()
    with connected(controller) as (pump, host):
        for code in (*WARNINGS, *TRIPS):
            with host.operating():
                (controller.trip if code in TRIPS else controller.warn)(form.format(code))
            condition, text = pump.check()
            assert condition is (Condition.FAULT if code in TRIPS else Condition.ALARM)
            assert f"code {code:02} means" in text


@pytest.mark.parametrize("status", ["01: Cool down Cycles > 3", "Cool down Cycles > 3 01"])
def test_off_succeeds_after_too_many_cool_downs(status):
    controller = steady()
    controller.trip()
    controller.answers["0D"] = status
    with connected(controller) as (pump, _):
        pump.off()
        assert pump.health.condition is Condition.FAULT


def test_off_fails_while_a_cool_down_goes_on():
    controller = steady()
    controller.trip()
    controller.answers["0D"] = "COOL DOWN 02"
    with (
        connected(controller) as (pump, _),
        Call(1.7),
        pytest.raises(RejectedError, match="start again"),
    ):
        pump.off()


def test_unknown_words_that_follow_our_own_off_are_no_trip():
    controller = steady()
    with connected(controller) as (pump, _):
        controller.answers["0D"] = "ASLEEP"
        pump.off()
        assert pump.check().condition is Condition.OFF
        assert "ASLEEP" in pump.health.text
        controller.answers["0D"] = "BROKEN"
        assert pump.check().condition is Condition.FAULT


def test_trouble_stands_while_the_status_cannot_be_read():
    controller = steady()
    controller.trip()
    with connected(controller) as (pump, _):
        controller.missing_commands = {"0D"}
        assert pump.check().condition is Condition.FAULT


@pytest.mark.parametrize("unit", "MP")
@pytest.mark.parametrize("high_resolution", [False, True])
def test_the_converted_marker_is_a_pressure_only_with_high_voltage_on(unit, high_resolution):
    controller = steady()
    controller.display_unit, controller.high_resolution = unit, high_resolution
    controller.converts_marker = True
    controller.pump.hold(1e-11)
    with connected(controller) as (pump, host):
        assert pump.pressure == pytest.approx(1.3e-11, rel=0.03, abs=0)
        with host.operating():
            controller.trip()
        with pytest.raises(NoMeasurementError):
            _ = pump.pressure
        assert pump.health.condition is Condition.FAULT


@pytest.mark.parametrize("model", ["DIGITEL QPC", "Digitel MPCe", "digitel mpcq", "DIGITEL MPC"])
@pytest.mark.parametrize("lacks", [set(), {"0A", "0B", "0D", "61"}])
def test_a_related_model_gets_no_action(model, lacks):
    controller = steady()
    controller.model, controller.missing_commands = model, lacks
    with Host(controller) as host:
        pump = Digitel(host.url, timeout=0.2)
        with pytest.raises(ConfigurationError, match=f"{model}.*DigitelQPC") as refusal:
            pump.lock_keypad()
        pump.close()
    assert ("menu" in str(refusal.value)) == (model == "Digitel MPCe")
    assert not controller.requests["write 44"]


def test_a_related_model_that_names_itself_late_is_given_up():
    controller = steady()
    controller.model, controller.missing_commands = "DIGITEL QPC", {"01"}
    with connected(controller) as (pump, _):
        controller.missing_commands = set()
        for call in (pump.check, pump.lock_keypad):
            with pytest.raises(ConfigurationError, match="QPC"):
                call()
    assert not controller.requests["write 44"]


def test_a_model_that_we_have_never_heard_of_works():
    controller = steady()
    controller.model = "IONMASTER 9"
    with connected(controller) as (pump, _):
        assert (pump.model, pump.pressure) == ("IONMASTER 9", PRESSURE)
        pump.off()
        assert pump.health.condition is Condition.OFF


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("model", "01"),
        ("supply_status", "0D"),
        ("high_voltage", "61"),
        ("voltage", "0C"),
        ("calibration_factor", "1D"),
    ],
)
def test_an_unanswered_question_costs_its_value_alone_and_is_asked_rarely(name, code):
    controller = steady()
    controller.silent_commands = {code}
    with connected(controller, timeout=0.15) as (pump, _):
        for _ in range(6):
            with pytest.raises(NotSupportedError, match=code):
                getattr(pump, name)
            assert (pump.check().condition, pump.pressure) == (Condition.ON, PRESSURE)
        assert pump.reconnections == 0
    assert controller.requests[f"ignored {code}"] == 4


@pytest.mark.parametrize(
    ("name", "code", "answer"),
    [
        ("model", "01", ""),
        ("firmware_version", "02", "7"),
        ("voltage", "0C", "7.0 KV"),
        ("supply_status", "0D", "25\xb0C"),
        ("high_voltage", "61", "1"),
        ("setpoint_on", "3C", "1,1,1,1.0E-08,2.0E-08,0"),
        ("foldback_pressure", "55", "10"),
        ("serial_settings", "46", "9600,0,8,1"),
        ("auto_recovery", "69", "SOMETIMES"),
    ],
)
def test_an_answer_in_another_form_costs_its_value_alone(name, code, answer):
    controller = steady()
    controller.answers[code] = answer
    with connected(controller, timeout=0.15) as (pump, _):
        with pytest.raises(BadReplyError):
            getattr(pump, name)
        assert (pump.check().condition, pump.pressure) == (Condition.ON, PRESSURE)
        assert pump.reconnections == 0


@pytest.mark.parametrize("is_ignored", [False, True])
def test_a_current_that_is_ignored_or_in_another_form_does_not_cost_the_connection(is_ignored):
    controller = steady()
    controller.answers["0A"] = "7.9E-07 A"
    controller.silent_commands = {"0A"} if is_ignored else set()
    with Host(controller) as host, Digitel(host.url, timeout=0.15) as pump:
        assert (pump.check().condition, pump.pressure) == (Condition.ON, PRESSURE)


def test_a_controller_that_never_says_amps_needs_no_second_try():
    controller = steady()
    controller.answers["0A"] = "7.9E-07"
    with connected(controller) as (pump, _):
        assert (pump.current, pump.bad_frames, controller.requests["read 0B"]) == (7.9e-7, 0, 0)


def test_a_command_that_has_worked_is_not_called_missing_after_one_failed_read():
    controller = steady()
    with connected(controller, timeout=0.15) as (pump, _):
        assert pump.calibration_factor == 1
        controller.silent_commands = {"1D"}
        for error in (NoReplyError, NotSupportedError):
            with pytest.raises(error):
                _ = pump.calibration_factor
        assert (pump.pressure, pump.reconnections) == (PRESSURE, 0)


def test_a_command_that_was_given_up_is_asked_again_after_reconnecting():
    controller = steady()
    controller.silent_commands = {"1D"}
    with connected(controller, timeout=0.15) as (pump, _):
        for _ in range(2):
            with pytest.raises(NotSupportedError):
                _ = pump.calibration_factor
        controller.silent_commands = set()
        pump.link.mark_down(NotConnectedError("The cable was moved."))
        assert pump.calibration_factor == 1


def test_unacknowledged_commands_do_not_cost_the_link():
    controller = steady()
    controller.silent_commands = {"44"}
    with connected(controller, timeout=0.15) as (pump, _):
        for _ in range(3):
            with pytest.raises(OutcomeUnknownError):
                pump.lock_keypad()
        assert (pump.pressure, pump.reconnections) == (PRESSURE, 0)
    assert controller.requests["ignored 44"] == 3
