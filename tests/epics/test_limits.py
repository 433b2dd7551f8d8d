"""Control limits, and what PyDM's own spin box and slider make of them."""

import math
import os

import pytest

from device_servers.registry import INSTRUMENTS
from tests.epics.harness import both_protocols
from tests.profiles import profile_of
from tests.support import wait_until

os.environ["QT_QPA_PLATFORM"] = "offscreen"

from pydm.widgets import PyDMSlider, PyDMSpinbox
from PyQt5.QtCore import QPoint, Qt
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import QApplication, QSlider

ANY_NUMBER = (-1e12, 1e12)
every_class = pytest.mark.parametrize("class_name", INSTRUMENTS)


@pytest.fixture(scope="module")
def rigs(module_ioc):
    rigs = {name: module_ioc.add(name, **profile_of(name).properties) for name in INSTRUMENTS}
    module_ioc.start()
    return rigs


@pytest.fixture(scope="module")
def application():
    return QApplication.instance() or QApplication([])


@pytest.fixture
def open_widget(application):
    opened = []

    def open_widget(kind, rig, protocol, name):
        opened.append(widget := kind(init_channel=f"{protocol}://{rig.prefix}{name}"))
        widget.show()
        limits = limits_of(rig, protocol, name)
        wait_on_screen(
            lambda: (
                widget.isEnabled()
                and widget.value is not None
                and widget.get_ctrl_limits() == limits
            )
        )
        return widget

    yield open_widget
    for widget in opened:
        widget.channels()[0].disconnect()
        widget.close()


def wait_on_screen(condition, explain=None):
    wait_until(lambda: QApplication.processEvents() or condition(), explain=explain)


def limits_of(rig, protocol, name):
    client = rig.over(protocol).client
    if protocol == "pva":
        control = client.context.get(rig.prefix + name).control
        return control.limitLow, control.limitHigh
    control = client.channel(rig.prefix + name).read(data_type="control").metadata
    return control.lower_ctrl_limit, control.upper_ctrl_limit


def numbers_of(rig):
    """The setpoints that hold one number, which this model has."""
    return {
        name: parameter
        for name, exposed in rig.attributes.items()
        if (parameter := exposed.parameter).writable
        and parameter.codec.value_type in (int, float)
        and not parameter.codec.max_length
        and not math.isnan(rig.ca[name])
    }


def operate(rig, name, gesture):
    """Make a gesture that puts, and wait for the end of that put."""
    before = rig.ca.read(name).time
    gesture()
    wait_on_screen(lambda: rig.ca.read(name).time != before and rig.ca[f"{name}.PACT"] == "")


def press_enter(rig, name, box):
    operate(rig, name, lambda: QTest.keyClick(box, Qt.Key_Return))


def click_right_end(slider):
    groove = slider.findChild(QSlider)
    QTest.mouseClick(groove, Qt.LeftButton, pos=QPoint(groove.width() - 2, groove.height() // 2))


def is_beyond(parameter, value):
    """As the address 0 of a pyrometer that has none."""
    limits = parameter.limits
    return isinstance(limits, tuple) and not limits[0] <= value <= limits[1]


def shown_by(box):
    return float(box.cleanText())


@every_class
@both_protocols
def test_each_setpoint_gives_its_range_and_refuses_what_lies_beyond(rigs, class_name, protocol):
    rig = rigs[class_name]
    records = rig.over(protocol)
    rig.simulator.actions.clear()
    for name, parameter in numbers_of(rig).items():
        if callable(parameter.limits):
            wait_until(lambda name=name: limits_of(rig, protocol, name) != ANY_NUMBER)
            expected = records[f"{name}_RBV.LOPR"], records[f"{name}_RBV.HOPR"]
        else:
            expected = parameter.limits or ANY_NUMBER
        low, high = expected
        held = records[name]
        assert limits_of(rig, protocol, name) == (min(low, held), max(high, held)), name
        for value in (math.nextafter(low, -math.inf), math.nextafter(high, math.inf), high + 1):
            records.put(name, value)
            records.assert_refused(name, "OUT_OF_RANGE")
    assert not rig.simulator.actions


@both_protocols
def test_periods_arguments_and_arrays_give_theirs(rigs, protocol):
    for class_name, name, expected in [
        ("DigitelSPCe", "Pressure_Period", (-1, 86400)),
        ("DigitelSPCe", "ConfigureSetpoint_Off", (0, 0.01)),
        ("CometCapacitor", "MoveSteps_Count", (-32768, 32767)),
        ("CometCapacitor", "MoveMicroSteps_Count", ANY_NUMBER),
        ("ThermoMeterCT", "MaterialEmissivities", (0.1, 1.1)),
    ]:
        assert limits_of(rigs[class_name], protocol, name) == expected


@every_class
def test_an_untouched_spin_box_writes_the_set_value(rigs, open_widget, class_name):
    rig = rigs[class_name]
    for name, parameter in numbers_of(rig).items():
        held = pytest.approx(rig.ca[name], rel=5e-3, abs=0)
        rig.simulator.actions.clear()
        box = open_widget(PyDMSpinbox, rig, "ca", name)
        wait_on_screen(lambda b=box, h=held: shown_by(b) == h, lambda b=box, n=name: (n, b.text()))
        assert not rig.simulator.actions
        press_enter(rig, name, box)
        assert rig.ca[f"{name}_RBV"] == held, name
        assert bool(rig.ca["WriteError"]) == is_beyond(parameter, rig.ca[name]), name


@both_protocols
def test_the_calibration_factor_arrives_as_shown(rigs, open_widget, protocol):
    rig, name = rigs["DigitelSPCe"], "CalibrationFactor"
    rig.ca.write(name, 1.25)
    rig.simulator.actions.clear()
    box = open_widget(PyDMSpinbox, rig, protocol, name)
    # On pvAccess, PyDM may round the first value before it looks at the precision.
    wait_on_screen(lambda: shown_by(box) in {"ca": [1.25], "pva": [1.25, 1]}[protocol], box.text)
    shown = shown_by(box)
    press_enter(rig, name, box)
    assert list(rig.simulator.actions) == [("calibration factor", shown)]


@both_protocols
def test_a_click_on_an_arrow_writes_one_step_after_enter(rigs, open_widget, protocol):
    rig, name = rigs["DigitelSPCe"], "CalibrationFactor"
    box = open_widget(PyDMSpinbox, rig, protocol, name)
    rig.ca.write(name, 2.25)
    wait_on_screen(lambda: shown_by(box) == 2.25, box.text)
    rig.simulator.actions.clear()
    QTest.mouseClick(box, Qt.LeftButton, pos=QPoint(box.width() - 5, 5))
    press_enter(rig, name, box)
    assert list(rig.simulator.actions) == [("calibration factor", 3.25)]


@both_protocols
def test_a_spin_box_holds_a_small_argument(rigs, open_widget, protocol):
    rig, name = rigs["DigitelSPCe"], "ConfigureSetpoint_Off"
    rig.ca.write(name, 0)
    box = open_widget(PyDMSpinbox, rig, protocol, name)
    rig.ca.write(name, 2.67e-8)
    wait_on_screen(lambda: shown_by(box) == 2.67e-8, box.text)
    press_enter(rig, name, box)
    assert rig.ca[name] == 2.67e-8


@both_protocols
def test_an_open_spin_box_follows_a_range_that_changes(rigs, open_widget, protocol):
    rig = rigs["CometCapacitor"]
    rig.ca.write("Capacitance", 200)
    rig.ca.write("UpperCustomerLimit", 300)
    wait_until(lambda: limits_of(rig, protocol, "Capacitance")[1] == 300)
    box = open_widget(PyDMSpinbox, rig, protocol, "Capacitance")
    rig.ca.write("UpperCustomerLimit", 1000)
    rig.ca.write("Capacitance", 400)  # At once, while the published range may still be the old.
    wait_on_screen(lambda: (shown_by(box), box.maximum()) == (400, 1000), box.text)


@both_protocols
def test_a_spin_box_shows_a_value_that_lies_beyond_the_range(rigs, open_widget, protocol):
    rig = rigs["DigitelSPCe"]
    box = open_widget(PyDMSpinbox, rig, protocol, "PumpSize")
    size, rig.simulator.pump_size = rig.simulator.pump_size, 1500
    try:
        rig.ca.put("Refresh", "PumpSize")
        wait_on_screen(lambda: shown_by(box) == 1500, box.text)
        rig.simulator.actions.clear()
        press_enter(rig, "PumpSize", box)
        rig.ca.assert_refused("PumpSize", "OUT_OF_RANGE")
        assert not rig.simulator.actions
    finally:
        rig.simulator.pump_size = size
        rig.ca.put("Refresh", "PumpSize")


@both_protocols
@pytest.mark.parametrize(
    ("class_name", "name", "start", "ends"),
    [
        ("DigitelSPCe", "CalibrationFactor", 1, (0, 9.99)),
        ("ThermoMeterCT", "Emissivity", 1, (0.1, 1.1)),
        ("FeturaZoom", "ZoomTime", 2, (1, 10)),
    ],
)
def test_a_slider_reaches_both_ends(rigs, open_widget, protocol, class_name, name, start, ends):
    rig = rigs[class_name]
    rig.ca.write(name, start)
    handle = open_widget(PyDMSlider, rig, protocol, name).findChild(QSlider)
    operate(rig, name, lambda: handle.setValue(0))
    assert rig.ca[f"{name}_RBV"] == ends[0]
    for position in (handle.maximum() - 1, handle.maximum()):  # PyDM may ignore the last one.
        handle.setValue(position)
    wait_on_screen(lambda: rig.ca[f"{name}_RBV"] == ends[1])


@both_protocols
def test_a_click_beside_a_sliders_handle_writes_one_step(rigs, open_widget, protocol):
    rig = rigs["ThermoMeterCT"]
    rig.ca.write("Emissivity", 0.5)
    rig.simulator.actions.clear()
    slider = open_widget(PyDMSlider, rig, protocol, "Emissivity")
    operate(rig, "Emissivity", lambda: click_right_end(slider))
    assert (len(rig.simulator.actions), rig.truth("Emissivity")) == (1, 0.51)
    wait_on_screen(lambda: slider.value_label.text() == "0.510", slider.value_label.text)


@both_protocols
def test_a_sliders_step_between_whole_numbers_is_refused(rigs, open_widget, protocol):
    rig = rigs["FeturaZoom"]
    rig.ca.write("ZoomTime", 5)
    rig.simulator.actions.clear()
    slider = open_widget(PyDMSlider, rig, protocol, "ZoomTime")
    operate(rig, "ZoomTime", lambda: click_right_end(slider))
    rig.ca.assert_refused("ZoomTime", "OUT_OF_RANGE")
    assert not rig.simulator.actions
