"""All our devices at a glance."""

from collections.abc import Iterable
from typing import Any

from taurus.external.qt import Qt

from device_servers.panels.displays import Reading, State
from device_servers.panels.loader import DeviceWidget
from device_servers.panels.metadata import Metadata, our_devices
from device_servers.panels.panel import InstrumentPanel
from device_servers.panels.refresher import Refresher


class Overview(Qt.QScrollArea):  # type: ignore[misc]
    """State and main reading of `devices`, by default all of ours in the database."""

    def __init__(self, devices: Iterable[str] | None = None, parent: Any = None) -> None:
        super().__init__(parent, widgetResizable=True, windowTitle="Serial instruments")
        self.panels: dict[str, InstrumentPanel] = {}
        page = Qt.QWidget()
        grid = Qt.QGridLayout(page)
        names = our_devices() if devices is None else list(devices)
        for row, name in enumerate(names):
            button = Qt.QPushButton(name, objectName=name, toolTip="Open its panel")
            button.clicked.connect(lambda _, name=name: self.open(name))
            grid.addWidget(button, row, 0)
            grid.addWidget(_Summary(name), row, 1)
        if not names:
            grid.addWidget(Qt.QLabel("None of our devices is registered in this database."))
        grid.setColumnStretch(1, 1)
        grid.setRowStretch(grid.rowCount(), 1)
        self.setWidget(page)
        self.resize(760, 240)

    def open(self, device: str) -> None:
        if device not in self.panels:
            self.panels[device] = InstrumentPanel(device)
        self.panels[device].show()
        self.panels[device].raise_()


class _Summary(DeviceWidget):
    def build(self, device: Metadata) -> None:
        state, row = State(device.model), Qt.QHBoxLayout()
        Refresher(self, device.proxy).widgets.append(state)
        row.addWidget(state)
        if device.main:
            reading = Reading(device.main)
            state.reachable.connect(reading.setVisible)
            row.addWidget(Qt.QLabel(device.main.info.label), 1)
            row.addWidget(reading, 1)
        self.layout().setContentsMargins(0, 0, 0, 0)
        self.layout().addLayout(row)
