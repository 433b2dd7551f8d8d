import gc
import os
import signal
import weakref

import numpy as np
import psutil
import pytest
import tango
from taurus.core import TaurusEventType
from taurus.external.qt import Qt

from device_servers.facility.demo import SERVER
from device_servers.panels import InstrumentPanel, Overview
from device_servers.panels.controls import Sender
from device_servers.panels.displays import Reading, State, Status
from device_servers.panels.plots import Curve, Trend
from device_servers.registry import INSTRUMENTS
from protocols.simulation import Outage
from tests.support import wait_until
from tests.support.commands import background
from tests.support.examples import hot_plate
from tests.support.subject import every_class

from PyQt5.QtTest import QTest  # isort: skip

TREND_POINTS = 40 if os.environ.get("SCREENSHOTS") else 3


@pytest.fixture(scope="module")
def overview(demo, screen):
    window = Overview()
    window.show()
    yield window
    for each in (window, *window.panels.values()):
        each.close()


@pytest.fixture
def open_panel(overview, screen):
    def open_(class_name, tab="Operation"):
        device = INSTRUMENTS[class_name].demo_device
        overview.findChild(Qt.QPushButton, device).click()
        panel = overview.panels[device]
        tabs = screen.wait_until(lambda: panel.findChild(Qt.QTabWidget))
        tabs.setCurrentIndex([tabs.tabText(n) for n in range(tabs.count())].index(tab))
        return panel

    return open_


@pytest.fixture
def answers(monkeypatch):
    """What to answer to confirmations, in order. The questions collect in `asked`."""

    class Answers(list):
        asked = ()

    planned = Answers()

    def ask(parent, title, question, buttons, default):
        assert default == Qt.QMessageBox.Cancel
        planned.asked += (question,)
        return planned.pop(0)

    monkeypatch.setattr(Qt.QMessageBox, "warning", ask)
    return planned


def simulator_of(demo, class_name):
    return demo.hosts[INSTRUMENTS[class_name].demo_device].simulators[0]


def enter(screen, panel, name, text):
    entry = screen.find(panel, f"{name} input")
    screen.wait_until(entry.text)
    entry.selectAll()
    QTest.keyClicks(entry, text)
    QTest.keyClick(entry, Qt.Qt.Key_Return)


def test_the_overview_shows_state_and_main_reading_of_all(overview, screen):
    def texts(kind):
        return [widget.text() for widget in overview.widget().findChildren(kind)]

    screen.wait_until(lambda: texts(State) == ["ON"] * 5, explain=lambda: texts(State))
    screen.wait_until(lambda: all(text[0].isdigit() for text in texts(Reading)))
    assert [text for text in texts(Reading) if "e-" in text and text.endswith(" mbar")]
    screen.photograph(overview, "overview")


@pytest.mark.parametrize(
    ("class_name", "tab", "name", "text", "shown"),
    [
        ("FeturaZoom", "Operation", "ZoomPosition", "720", "720"),
        ("ThermoMeterCT", "Settings", "Emissivity", "0.9", "0.900"),
        ("CometCapacitor", "Operation", "Capacitance", "450.5", "450."),
        ("HitachiKPF", "Operation", "Gain", "4.31", "4.32 dB"),
        ("DigitelSPCe", "Expert", "CalibrationFactor", "1.1", "1.10"),
    ],
)
def test_a_value_goes_through_a_widget_to_the_simulator(
    demo, screen, open_panel, answers, class_name, tab, name, text, shown
):
    answers.append(Qt.QMessageBox.Yes)
    panel, simulator = open_panel(class_name, tab), simulator_of(demo, class_name)
    actions = len(simulator.actions)
    trend = panel.findChild(Trend)
    screen.wait_until(lambda: len(trend._points) >= TREND_POINTS // 2)
    enter(screen, panel, name, text)
    screen.wait_for_text(screen.find(panel, name), shown)
    screen.wait_for_text(panel.findChild(Sender), "done")
    assert len(simulator.actions) == actions + 1


@every_class
def test_every_tab_fills_and_browsing_sends_nothing(demo, screen, open_panel, class_name):
    panel, simulator = open_panel(class_name), simulator_of(demo, class_name)
    actions, tabs = len(simulator.actions), panel.findChild(Qt.QTabWidget)

    def empty():
        readings = panel.findChildren(Reading)
        return [each.objectName() for each in readings if each.text() in ("...", "no value")]

    screen.wait_until(lambda: len(panel.findChild(Trend)._points) >= TREND_POINTS, 60)
    for index in reversed(range(tabs.count())):
        tabs.setCurrentIndex(index)
        screen.wait_until(lambda: not empty(), explain=empty)
    screen.photograph(panel, class_name)
    assert np.isfinite(panel.findChild(Trend).curve.yData).any()
    assert len(simulator.actions) == actions


def test_a_list_goes_through_a_widget(screen, open_panel):
    panel = open_panel("ThermoMeterCT", "Expert")
    enter(screen, panel, "MaterialEmissivities", "0.5 " * 7 + "0.25")
    screen.wait_for_text(screen.find(panel, "MaterialEmissivities"), "0.500, 0.250")
    screen.wait_for_text(panel.findChild(Sender), "done")


def test_choices_and_switches_wait_for_their_button(demo, screen, open_panel):
    panel, lens = open_panel("FeturaZoom", "Expert"), simulator_of(demo, "FeturaZoom")
    screen.wait_for_text(panel.findChild(State), "ON")
    screen.find(panel, "AutoAcknowledge input").click()
    assert lens.configuration == 0
    screen.find(panel, "AutoAcknowledge button").click()
    screen.wait_for_text(screen.find(panel, "AutoAcknowledge"), "yes")
    screen.wait_for_text(panel.findChild(Sender), "done")
    assert lens.configuration == 0x08

    open_panel("FeturaZoom", "Settings")
    choice = screen.find(panel, "ZoomMode input")
    screen.wait_until(lambda: choice.currentText() == "FAST")
    choice.setCurrentText("CONTINUOUS")
    screen.find(panel, "ZoomMode button").click()
    screen.wait_for_text(screen.find(panel, "ZoomMode"), "CONTINUOUS")


@pytest.mark.parametrize(("text", "cause"), [("2000", "maximum"), ("7,5", "not a whole number")])
def test_a_refusal_is_shown(screen, open_panel, text, cause):
    panel = open_panel("FeturaZoom")
    enter(screen, panel, "ZoomPosition", text)
    screen.wait_for_text(panel.findChild(Sender), cause)


def test_pressure_has_a_log_axis_and_the_capacitor_its_curve(screen, open_panel):
    assert open_panel("DigitelSPCe").findChild(Trend).getAxis("left").logMode
    curve = open_panel("CometCapacitor").findChild(Curve)
    screen.wait_until(lambda: curve.dot.yData is not None and len(curve.dot.yData))
    on_curve = np.interp(curve.dot.xData[0], curve.curve.xData, curve.curve.yData)
    assert curve.dot.yData[0] == pytest.approx(on_curve, abs=1)


@pytest.mark.parametrize(
    ("class_name", "tab", "command"),
    [
        ("DigitelSPCe", "Operation", "On"),
        ("FeturaZoom", "Operation", "Reset"),
        ("CometCapacitor", "Operation", "Initialize"),
        ("ThermoMeterCT", "Expert", "LoadFactoryDefaults"),
    ],
)
def test_dangerous_commands_ask_first(demo, screen, open_panel, answers, class_name, tab, command):
    panel, simulator = open_panel(class_name, tab), simulator_of(demo, class_name)
    button, actions = screen.find(panel, f"{command} button"), len(simulator.actions)
    answers += [Qt.QMessageBox.Cancel, Qt.QMessageBox.Yes]
    button.click()
    button.click()
    screen.wait_for_text(panel.findChild(Sender), f"{button.text()}: done")
    assert len(answers.asked) == 2
    screen.wait_until(lambda: len(simulator.actions) == actions + 1)


def test_a_sixth_instrument_gets_a_panel_for_free(demo, screen, tmp_path):
    with hot_plate(demo.sandbox, tmp_path) as (name, heater):
        panel = InstrumentPanel(name)
        panel.show()
        enter(screen, panel, "Setpoint", "23")
        screen.wait_for_text(screen.find(panel, "Temperature"), "23.0")
        panel.hide()
    assert list(heater.actions) == [("setpoint", 230)]


def test_a_discarded_panel_leaves_nothing_that_unsubscribes_in_the_guis_thread(
    demo, screen, tmp_path
):
    with hot_plate(demo.sandbox, tmp_path) as (name, _):
        panel = InstrumentPanel(name)
        attribute = weakref.ref(screen.find(panel, "Setpoint").getModelObj())
        discarded = weakref.ref(panel)
        del panel

        def is_collected():
            gc.collect()
            return discarded() is None

        screen.wait_until(is_collected)
        gc.collect()
        assert attribute() is not None


def test_a_value_returns_though_the_event_that_brought_it_back_was_missed(screen, open_panel):
    gain = screen.find(open_panel("HitachiKPF"), "Gain")
    error = tango.DevError()
    error.reason = "API_DeviceNotExported"
    for _ in range(3):  # The first may be undone by an event from opening the panel.
        gain.handleEvent(None, TaurusEventType.Error, tango.DevFailed(error))
        assert gain.text() == "no value"
        screen.wait_for_text(gain, "dB")


def test_a_lost_link_or_server_is_plain_and_heals(demo, screen, open_panel):
    panel, host = open_panel("HitachiKPF"), demo.hosts["demo/camera/1"]
    state, status, gain = (
        panel.findChild(State),
        panel.findChild(Status),
        screen.find(panel, "Gain"),
    )
    host.begin(Outage.SILENCE)
    screen.wait_for_text(state, "UNKNOWN")
    screen.wait_for_text(status, "Check")
    screen.wait_for_text(gain, "no value")
    screen.photograph(panel, "link-lost")
    host.end(Outage.SILENCE)
    screen.wait_for_text(gain, "dB")

    server = demo.server
    screen.longest_freeze = 0
    server.send_signal(signal.SIGSTOP)  # Every call to it now takes the client's whole 3 s.
    try:
        screen.wait_until(lambda: state.text() == "NO SERVER")
    finally:
        server.kill()
    assert not gain.isVisible()
    assert screen.longest_freeze < 2.9

    late = InstrumentPanel("demo/camera/1")
    screen.wait_for_text(late.findChild(Qt.QLabel), "Waiting for demo/camera/1")
    demo.sandbox.start_server(SERVER)
    screen.wait_until(lambda: state.text() == "ON" and gain.isVisible(), 60)
    screen.wait_for_text(screen.find(late, "Gain"), "dB")
    demo.devices["demo/camera/1"].Gain = 0
    screen.wait_until(lambda: gain.text() == "0.00 dB", 60)


def test_demo_opens_the_panels_and_ends_with_them():
    with background("demo", "--gui", "--port", 0) as demo:
        assert demo.stdout.readline().startswith("TANGO_HOST=")

        def connected_panels():
            children = psutil.Process(demo.pid).children()
            return [
                each for each in children if "panel" in each.cmdline() and each.net_connections()
            ]

        (panels,) = wait_until(connected_panels, 30)
        panels.terminate()
        assert demo.wait(20) == 0
        assert "Traceback" not in demo.stderr.read()
