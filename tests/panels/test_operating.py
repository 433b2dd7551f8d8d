"""Inputs, commands, step buttons and stored positions."""

import re
import runpy

import pytest
from taurus.external.qt import Qt

from protocols.simulation import Host
from tests.support.examples import ROOT

YES, CANCEL = Qt.QMessageBox.Yes, Qt.QMessageBox.Cancel


@pytest.mark.parametrize(
    ("class_name", "tab", "name", "text", "shown"),
    [
        ("FeturaZoom", "Operation", "ZoomPosition", "720", "720"),
        ("ThermoMeterCT", "Operation", "Emissivity", "0,9", "0.900"),
        ("CometCapacitor", "Operation", "Capacitance", "450,5 pF", "450."),
        ("HitachiKPF", "Operation", "Gain", "4.31dB", "4.32 dB"),
        ("DigitelSPCe", "Expert", "CalibrationFactor", "1.1", "1.10"),
    ],
)
def test_a_value_goes_through_a_widget_to_the_simulator(
    operate, answers, class_name, tab, name, text, shown
):
    answers.append(YES)
    operator = operate(class_name, tab)
    actions = len(operator.simulator.actions)
    operator.enter(name, text)
    operator.sees(name, shown)
    operator.is_told("done")
    assert re.match(r"\d\d:\d\d:\d\d  Set ", operator.bottom_line.text())
    assert not operator[f"{name} input"].styleSheet()
    assert len(operator.simulator.actions) == actions + 1


def test_a_list_goes_through_a_widget(operate):
    operator = operate("ThermoMeterCT", "Expert")
    operator.enter("MaterialEmissivities", "0.5 " * 7 + "0.25")
    operator.sees("MaterialEmissivities", "0.500, 0.250")
    operator.is_told("done")


@pytest.mark.parametrize(
    ("class_name", "name", "text", "span", "cause"),
    [
        ("FeturaZoom", "ZoomPosition", "5000", "1 to 1000", "range of Zoom position, 1 to 1000"),
        ("FeturaZoom", "ZoomPosition", "7,5", "1 to 1000", "whole number"),
        ("CometCapacitor", "Capacitance", "5000", "50 to 1000 pF", "50 to 1000 pF"),
        ("CometCapacitor", "Capacitance", "1,000", "50 to 1000 pF", "whichever you mean"),
        ("CometCapacitor", "Capacitance", "500 nF", "50 to 1000 pF", "in pF"),
    ],
)
def test_the_range_is_shown_and_a_refusal_says_why(operate, class_name, name, text, span, cause):
    operator = operate(class_name)
    actions = len(operator.simulator.actions)
    operator.sees(f"{name} range", span)
    operator.enter(name, text)
    operator.is_told(cause)
    assert operator[f"{name} input"].text() == text
    assert len(operator.simulator.actions) == actions
    operator.press(f"{name} input", Qt.Qt.Key_Escape)


def test_a_field_follows_the_device_unless_it_is_being_edited(operate):
    operator = operate("HitachiKPF")
    field = operator["BlackLevel input"]
    operator.device.BlackLevel = 17
    operator.sees("BlackLevel input", "17")
    assert not field.styleSheet()
    operator.type("BlackLevel input", "3")
    operator.device.BlackLevel = 18
    operator.sees("BlackLevel", "18")
    assert (field.text(), bool(field.styleSheet())) == ("3", True)
    operator.press("BlackLevel input", Qt.Qt.Key_Escape)
    assert (field.text(), field.styleSheet()) == ("18", "")


def test_a_choice_waits_for_its_button(operate):
    operator = operate("FeturaZoom", "Expert")
    operator.press("AutoAcknowledge input", Qt.Qt.Key_Down)
    assert operator["AutoAcknowledge input"].styleSheet()
    assert operator.simulator.configuration == 0
    operator["AutoAcknowledge button"].click()
    operator.is_told("Set Auto acknowledge to yes: done")
    assert operator.simulator.configuration == 0x08

    operator = operate("HitachiKPF")
    operator.press("TriggerPolarityA input", Qt.Qt.Key_Down)
    operator["TriggerPolarityA button"].click()
    operator.sees("TriggerPolarityA", "NEGATIVE")


def test_done_waits_for_the_end_of_a_move_and_a_stall_is_not_done(screen, operate):
    operator = operate("CometCapacitor")
    operator.device.DrivingSpeed = 2
    operator.enter("StepPosition", "3900")
    operator.is_told("under way")
    screen.photograph(operator.panel, "moving", after=1)
    operator.is_told("done")
    assert operator.simulator.step_position == 3900
    assert operator.bottom_line.text().endswith("done, at 3900.")

    operator.enter("StepPosition", "100")
    operator.is_told("under way")
    with operator.host.operating():
        operator.simulator.stall()
    operator.is_told("did not end well")
    assert "done" not in operator.bottom_line.text()
    screen.photograph(operator.panel, "failed-move", after=1)
    operator.device.DrivingSpeed = 15
    operator.enter("StepPosition", "1500")
    operator.is_told("done, at 1500")


def test_step_buttons_move_from_the_present_position(operate):
    operator = operate("CometCapacitor")
    start = operator.simulator.step_position
    operator["StepPosition up"].click()
    operator.is_told(f"Move Step position by +10: done, at {start + 10}")
    operator.type("StepPosition step", "25")
    operator["StepPosition down"].click()
    operator.is_told(f"done, at {start - 15}")
    operator.type("StepPosition step", "-5")
    operator["StepPosition down"].click()
    operator.is_told("Nothing was sent")
    assert operator.simulator.step_position == start - 15
    operator.type("StepPosition step", "10")


def test_a_position_is_stored_and_gone_to(operate, answers):
    operator = operate("CometCapacitor")
    here, capacitance = operator.simulator.step_position, operator.simulator.capacitance
    answers.append(YES)
    operator["StoredPositions 7 store"].click()
    operator.sees("StoredPositions 7 StepPosition", str(here))
    operator.is_told("done")
    shown = float(operator["StoredPositions 7 Capacitance"].text().split()[1])
    assert shown == pytest.approx(capacitance, abs=0.2)
    assert "2800" in answers.asked[0]
    operator["StoredPositions 4 go"].click()
    operator.is_told("Go to stored position 4: done")
    assert operator.simulator.step_position == 1600


@pytest.mark.parametrize(
    ("class_name", "tab", "command", "caption"),
    [
        ("DigitelSPCe", "Operation", "On", "Switch high voltage on"),
        ("FeturaZoom", "Operation", "Reset", "Reset"),
        ("ThermoMeterCT", "Expert", "LoadFactoryDefaults", "Load factory defaults"),
    ],
)
def test_a_confirmation_names_device_and_action(
    screen, operate, answers, class_name, tab, command, caption
):
    operator = operate(class_name, tab)
    button, actions = operator[f"{command} button"], len(operator.simulator.actions)
    answers += [CANCEL, YES]
    button.click()
    operator.is_told("cancelled")
    button.click()
    operator.is_told(f"{caption}: done")
    assert button.text() == caption
    assert answers.asked[1].startswith(f"{operator.device.dev_name()}: {caption}\n")
    screen.wait_until(lambda: len(operator.simulator.actions) == actions + 1)


def test_a_command_has_a_field_for_each_argument(operate, answers):
    operator = operate("HitachiKPF", "Expert")
    operator.type("WriteUserWord argument 1", "30")
    operator["WriteUserWord button"].click()
    operator.is_told("Give a value for value")
    operator.type("WriteUserWord argument 2", "70000")
    operator["WriteUserWord button"].click()
    operator.is_told("0 to 65535")
    answers.append(YES)
    operator.type("WriteUserWord argument 2", "1234")
    operator["WriteUserWord button"].click()
    operator.is_told("Write user word (address 30, value 1234): done")
    operator.type("ReadUserWord argument 1", "30")
    operator["ReadUserWord button"].click()
    operator.is_told("Read user word (address 30): word 1234")


def test_an_action_without_described_arguments_takes_its_tango_type(demo, screen, answers):
    program, sandbox = str(ROOT / "tests/released/programs/stage.py"), demo.sandbox
    with Host(runpy.run_path(program)["SlideSimulator"]()) as host:
        sandbox.register("Stage/a", "own/stage/1", "Stage", {"Port": host.url, "OwnerNumber": 2})
        server = sandbox.start_server("Stage/a", program=[program])
        try:
            operator = screen.operate("own/stage/1").open("Expert")
            screen.wait_for_text(operator.state, "ON")
            answers.append(YES)
            operator.type("SetSpeed argument 1", "1.5 2")
            operator["SetSpeed button"].click()
            operator.is_told("Set speed (1.5 2): done")
            operator.sees("Speed", "3.500")
            operator.panel.close()
        finally:
            sandbox.stop(server)


def test_the_history_shows_a_write_and_who_sent_it(screen, operate):
    operator = operate("ThermoMeterCT", "History")
    table = operator["History"]
    operator.device.Emissivity = 0.875
    (row,) = screen.wait_until(
        lambda: table.findItems("Emissivity 0.875: done.", Qt.Qt.MatchExactly, 2)
    )
    assert re.fullmatch(r"\S+ pid \d+", row.text(1))
    screen.photograph(operator.panel, "history")
