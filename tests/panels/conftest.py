"""Panels against the demo. `make screenshots` keeps their pictures."""

import os
import sys
import time
from pathlib import Path

import pytest
from taurus.external.qt import Qt
from taurus.qt.qtgui.application import TaurusApplication

from device_servers.panels import InstrumentPanel
from device_servers.panels.application import exit_now
from device_servers.panels.displays import Display, State
from device_servers.panels.sender import Sender
from device_servers.registry import INSTRUMENTS
from device_servers.tools.demo import running_demo
from tests.support import wait_until
from tests.support.lab import Lab

from PyQt5.QtTest import QTest  # isort: skip

os.environ["QT_QPA_PLATFORM"] = "offscreen"
_STATUS = pytest.StashKey[int]()


def pytest_sessionfinish(session, exitstatus):
    session.config.stash[_STATUS] = int(exitstatus)


@pytest.hookimpl(trylast=True)
def pytest_unconfigure(config):
    if _STATUS in config.stash:
        exit_now(config.stash[_STATUS])


class Screen:
    def __init__(self, application):
        self._application = application
        self.longest_freeze = 0.0

    def wait_until(self, condition, seconds=20, explain=None):
        def after_events():
            started = time.monotonic()
            self._application.processEvents()
            self.longest_freeze = max(self.longest_freeze, time.monotonic() - started)
            return condition()

        return wait_until(after_events, seconds, explain)

    def find(self, window, name):
        return self.wait_until(lambda: window.findChild(Qt.QWidget, name))

    def wait_for_text(self, widget, text):
        self.wait_until(lambda: text in widget.text(), explain=widget.text)

    def photograph(self, window, name, after=0):
        """`after` is the time in seconds that a trend gets to grow."""
        if folder := os.environ.get("SCREENSHOTS"):
            due = time.monotonic() + after
            self.wait_until(lambda: time.monotonic() > due, after + 5)
            assert window.grab().save(str(Path(folder) / f"{name}.png"))

    def operate(self, device):
        return Operator(self, device)


class Operator:
    """Uses one panel by its keys and buttons."""

    def __init__(self, screen, device):
        self.screen, self.panel = screen, InstrumentPanel(device)
        self.panel.show()
        self.tabs = screen.wait_until(lambda: self.panel.findChild(Qt.QTabWidget))
        self.state, self.bottom_line = self.panel.findChild(State), self.panel.findChild(Sender)

    def __getitem__(self, name):
        return self.screen.find(self.panel, name)

    @property
    def tab_names(self):
        return [self.tabs.tabText(n) for n in range(self.tabs.count())]

    def open(self, tab):
        self.tabs.setCurrentIndex(self.tab_names.index(tab))
        self.screen.wait_until(lambda: "..." not in self.looks().values(), explain=self.looks)
        return self

    def looks(self):
        return {each.objectName(): each.look.text for each in self.panel.findChildren(Display)}

    def type(self, name, text):
        self[name].selectAll()
        QTest.keyClicks(self[name], text)

    def press(self, name, key):
        QTest.keyClick(self[name], key)

    def enter(self, attribute, text):
        self.type(f"{attribute} input", text)
        self.press(f"{attribute} input", Qt.Qt.Key_Return)

    def sees(self, name, text):
        self.screen.wait_for_text(self[name], text)

    def is_told(self, text):
        self.screen.wait_for_text(self.bottom_line, text)


@pytest.fixture(scope="session")
def screen():
    application = TaurusApplication([], cmd_line_parser=None)
    application.setFont(Qt.QFont("DejaVu Sans", 10))
    return Screen(application)


@pytest.fixture(autouse=True)
def no_error_in_a_slot(screen, monkeypatch):
    """Qt only prints those."""
    errors = []
    monkeypatch.setattr(sys, "excepthook", lambda _, error, __: errors.append(error))
    yield
    if errors:
        raise errors[0]


@pytest.fixture(scope="session")
def demo():
    with running_demo(0) as running:
        yield running


@pytest.fixture(scope="session")
def lab_beside_demo(demo):
    with Lab(demo.sandbox) as lab:
        yield lab


@pytest.fixture(scope="session")
def operate(demo, lab_beside_demo, screen):
    """Gives the operator of a class's panel in the demo, with `host`, `simulator` and `device`."""
    operators = {}

    def at(class_name, tab="Operation"):
        if class_name not in operators:
            if (entry := INSTRUMENTS[class_name]).is_in_demo:
                device, host = demo.devices[entry.demo_device], demo.hosts[entry.demo_device]
            else:
                rig = lab_beside_demo.rig(class_name)
                device, host = rig.device, rig.host
            operator = operators[class_name] = screen.operate(device.name())
            operator.host, operator.device = host, device
            operator.simulator = operator.host.simulators[0]
        operator = operators[class_name]
        screen.wait_until(lambda: operator.device.state().name not in ("MOVING", "UNKNOWN"))
        operator.bottom_line.clear()
        return operator.open(tab)

    return at


@pytest.fixture
def answers(screen):
    """The buttons to click in confirmations, in order. Their texts collect in `asked`."""

    class Answers(list):
        asked = ()

    planned = Answers()

    def answer():
        if box := Qt.QApplication.activeModalWidget():
            planned.asked += (box.text(),)
            is_safe = box.standardButton(box.defaultButton()) == Qt.QMessageBox.Cancel
            box.button(planned.pop(0) if planned else Qt.QMessageBox.Cancel).click()
            assert is_safe

    timer = Qt.QTimer(interval=20, timeout=answer)
    timer.start()
    yield planned
    timer.stop()
