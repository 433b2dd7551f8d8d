"""Panels against the demo. `make screenshots` keeps their pictures."""

import os
import sys
import time
from pathlib import Path

import pytest
from taurus.external.qt import Qt
from taurus.qt.qtgui.application import TaurusApplication

from device_servers.facility.demo import running_demo
from device_servers.panels.application import exit_now
from tests.support import wait_until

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

    def photograph(self, window, name):
        picture = window.grab()
        assert not picture.isNull()
        if folder := os.environ.get("SCREENSHOTS"):
            picture.save(str(Path(folder) / f"{name}.png"))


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
