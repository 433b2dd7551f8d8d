"""One instrument's panel."""

from collections.abc import Callable
from typing import Any

from taurus.external.qt import Qt

from device_servers.panels import controls
from device_servers.panels.displays import Reading, State, Status
from device_servers.panels.loader import DeviceWidget
from device_servers.panels.metadata import Command, Item, Metadata
from device_servers.panels.plots import Curve, Trend
from device_servers.panels.refresher import Refresher

_OPERATING_KINDS = ("READING", "POSITION", "CONTROL")
_CHANGES_BY_ITSELF = ("READING", "POSITION", "DIAGNOSTIC")


class InstrumentPanel(DeviceWidget):
    """An ordinary QWidget for one device, which need not be running yet."""

    def __init__(self, device: str, parent: Any = None) -> None:
        super().__init__(device, parent)
        self.resize(1040, 680)

    def build(self, device: Metadata) -> None:
        self._device = device
        self.setWindowTitle(f"{device.proxy.dev_name()} - {device.title}")
        self._sender = controls.Sender()
        self._refresher = Refresher(self, device.proxy)
        self._body = Qt.QWidget()
        self._trend = Trend(device.main) if device.main else None

        state, status = State(device.model), Status(device.model)
        self._refresher.widgets += [state, status]
        state.reachable.connect(self._set_reachable)
        self.layout().addLayout(_row(state, (status, 1)))
        self.layout().addWidget(self._body, 1)
        self.layout().addWidget(self._sender)

        body = Qt.QVBoxLayout(self._body)
        body.setContentsMargins(0, 0, 0, 0)
        if device.main:
            body.addLayout(self._main_reading(device.main))
        body.addWidget(self._tabs(), 1)

    def _set_reachable(self, is_reachable: bool) -> None:
        """Without a server the last values would look current, so they go out of sight."""
        self._body.setVisible(is_reachable)
        if self._trend is not None:
            self._trend.is_reachable = is_reachable

    def _main_reading(self, item: Item) -> Any:
        name, value = Qt.QLabel(item.info.label), self._reading(item)
        for label, size in ((name, 16), (value, 32)):
            font = label.font()
            font.setPointSize(size)
            label.setFont(font)
        inputs = controls.writer(item, self._device, self._sender) if item.is_writable else ()
        if inputs:
            inputs[0].setFixedWidth(130)
        return _row(name, (value, 1), *inputs)

    def _tabs(self) -> Any:
        device = self._device
        plotted = {
            name
            for item in device.items.values()
            if item.versus
            for name in (item.name, item.versus)
        }
        items = [i for i in device.items.values() if i is not device.main and i.name not in plotted]
        expert = [item for item in items if item.is_expert]
        operating = [i for i in items if not i.is_expert and i.kind in _OPERATING_KINDS]
        settings = [item for item in items if not item.is_expert and item not in operating]
        commands = {
            level: [each for each in device.commands if each.is_expert == level]
            for level in (False, True)
        }
        tabs = Qt.QTabWidget()
        tabs.addTab(self._operation(operating, commands[False]), "Operation")
        if settings:
            tabs.addTab(_Lazy(lambda: self._page(settings, [])), "Settings")
        tabs.addTab(_Lazy(lambda: self._page(expert, commands[True])), "Expert")
        return tabs

    def _operation(self, items: list[Item], commands: list[Command]) -> Any:
        plots = Qt.QVBoxLayout()
        for plot in filter(None, [self._trend, *map(self._curve, self._device.items.values())]):
            plots.addWidget(plot)
        page = Qt.QWidget()
        layout = Qt.QHBoxLayout(page)
        layout.addLayout(plots, 1)
        if items or commands:
            layout.addWidget(self._page(items, commands), 1)
        return page

    def _curve(self, y: Item) -> Curve | None:
        items = self._device.items
        if not y.versus or y.kind != "IDENTITY":
            return None
        x = items[y.versus]
        positions = [item for item in items.values() if item.kind == "POSITION"]
        at_x, at_y = (
            next((p for p in positions if p.info.unit == a.info.unit), None) for a in (x, y)
        )
        return Curve(x, y, (at_x, at_y) if at_x and at_y else None)

    def _page(self, items: list[Item], commands: list[Command]) -> Any:
        page = Qt.QWidget()
        layout = Qt.QVBoxLayout(page)
        for group in dict.fromkeys(item.group for item in items):
            layout.addWidget(self._group(group, [item for item in items if item.group == group]))
        if commands:
            layout.addWidget(self._commands(commands))
        layout.addStretch()
        scroller = Qt.QScrollArea(widgetResizable=True, frameShape=Qt.QFrame.NoFrame)
        scroller.setWidget(page)
        return scroller

    def _group(self, title: str, items: list[Item]) -> Any:
        box = Qt.QGroupBox(title)
        grid = Qt.QGridLayout(box)
        for column, stretch in enumerate((3, 3, 2, 0)):
            grid.setColumnStretch(column, stretch)
        for row, item in enumerate(items):
            grid.addWidget(Qt.QLabel(item.info.label, toolTip=item.info.description), row, 0)
            inputs = controls.writer(item, self._device, self._sender) if item.is_writable else ()
            grid.addWidget(self._reading(item), row, 1, 1, 1 if inputs else 3)
            for column, widget in enumerate(inputs, 2):
                grid.addWidget(widget, row, column)
        return box

    def _commands(self, commands: list[Command]) -> Any:
        box = Qt.QGroupBox("Commands")
        rows = [controls.command_widgets(each, self._device, self._sender) for each in commands]
        plain = [widgets[0] for widgets in rows if len(widgets) == 1]
        grid = Qt.QGridLayout(box)
        for column in (0, 1):
            grid.setColumnStretch(column, 1)
        for n, button in enumerate(plain):
            grid.addWidget(button, *divmod(n, 2))
        for button, entry in (widgets for widgets in rows if len(widgets) == 2):
            row = grid.rowCount()
            grid.addWidget(button, row, 0)
            grid.addWidget(entry, row, 1)
        return box

    def _reading(self, item: Item) -> Reading:
        reading = Reading(item)
        reading.setObjectName(item.name)
        if not item.is_polled and item.kind in _CHANGES_BY_ITSELF:
            self._refresher.widgets.append(reading)
        return reading


class _Lazy(Qt.QWidget):  # type: ignore[misc]
    """A tab that is built when first shown, since each of its values costs time on the line."""

    def __init__(self, build: Callable[[], Any]) -> None:
        super().__init__()
        self._build = build

    def showEvent(self, _: Any) -> None:
        if self.layout() is None:
            Qt.QVBoxLayout(self).addWidget(self._build())


def _row(*cells: Any) -> Any:
    """Each cell is a widget, or a widget and its stretch."""
    layout = Qt.QHBoxLayout()
    for cell in cells:
        layout.addWidget(*(cell if isinstance(cell, tuple) else (cell,)))
    return layout
