"""The panels as a program."""

import signal

import taurus
from taurus.qt.qtgui.application import TaurusApplication

from device_servers.panels import InstrumentPanel, Overview


def run(devices: list[str]) -> int:
    taurus.setLogLevel(taurus.Error)
    application = TaurusApplication(["serial-tango"], cmd_line_parser=None, app_name="serial-tango")
    windows = [InstrumentPanel(device) for device in devices] or [Overview()]
    for window in windows:
        window.show()
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Qt's loop would sit on Python's handler.
    return int(application.exec_())
