"""The panels as a program."""

import os
import signal
import sys
from typing import NoReturn

import taurus
from taurus.qt.qtgui.application import TaurusApplication

from device_servers.panels import InstrumentPanel, Overview


def run(devices: list[str]) -> NoReturn:
    taurus.setLogLevel(taurus.Error)
    application = TaurusApplication(["serial-tango"], cmd_line_parser=None, app_name="serial-tango")
    windows = [InstrumentPanel(device) for device in devices] or [Overview()]
    for window in windows:
        window.show()
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Qt's loop would sit on Python's handler.
    exit_now(application.exec_())


def exit_now(status: int) -> NoReturn:
    """Skips Taurus's clean-up, which waits for seconds on each subscription to a dead server."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)
