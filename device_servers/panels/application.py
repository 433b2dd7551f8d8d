"""The panels as a program."""

import os
import sys
from typing import NoReturn

import taurus
from taurus.external.qt import Qt
from taurus.qt.qtgui.application import TaurusApplication

from device_servers.ending import stop_request
from device_servers.panels import InstrumentPanel, Overview


def run(devices: list[str]) -> NoReturn:
    # Tango takes any signal that has no handler at the first subscription, and then tears
    # down its libraries under the running threads, which crashes or hangs.
    stop = stop_request()
    taurus.setLogLevel(taurus.Error)
    application = TaurusApplication(["serial-tango"], cmd_line_parser=None, app_name="serial-tango")
    windows = [InstrumentPanel(device) for device in devices] or [Overview()]
    for window in windows:
        window.show()
    # Python handles a signal only when Qt's loop calls into it.
    watch = Qt.QTimer(interval=100, timeout=lambda: exit_now(0) if stop.is_set() else None)
    watch.start()
    exit_now(application.exec_())


def exit_now(status: int) -> NoReturn:
    """Skips Taurus's clean-up, which waits for seconds on each subscription to a dead server."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)
