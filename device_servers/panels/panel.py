"""One instrument's panel."""

from typing import Any

from taurus.external.qt import Qt

from device_servers.panels.burst import BurstView
from device_servers.panels.context import Context
from device_servers.panels.displays import State, Status
from device_servers.panels.fields import label, row
from device_servers.panels.history import HistoryView
from device_servers.panels.inputs import Input, Stepper
from device_servers.panels.loader import DeviceWidget
from device_servers.panels.metadata import Item, Metadata
from device_servers.panels.pages import Member, boxes, page
from device_servers.panels.plots import Curve, Trend, curves_of
from device_servers.panels.presets import PresetTable
from device_servers.panels.refresher import Refresher
from device_servers.panels.sender import Sender

_CONTROLS_WIDTH = 640


class InstrumentPanel(DeviceWidget):
    """An ordinary QWidget for one device, which need not be running yet."""

    def __init__(self, device: str, parent: Any = None) -> None:
        super().__init__(device, parent)
        self.resize(1280, 820)

    def build(self, device: Metadata) -> None:
        self.setWindowTitle(f"{device.name} - {device.title}")
        refresher, sender = Refresher(self, device), Sender(device)
        sender.taken.connect(refresher.read_ranges)
        self._context = Context(device, refresher, sender)

        state = refresher.feed("State")
        name = label(device.name, styleSheet="font-weight: bold")
        self.layout().addLayout(row(State(state), (Status(refresher.feed("Status")), 1), name))
        if device.main:
            self.layout().addLayout(self._main_reading(device.main))
        self.layout().addWidget(self._tabs(), 1)
        self.layout().addWidget(sender)

    def _main_reading(self, item: Item) -> Any:
        name, value = label(item.label), self._context.reading(item)
        for widget, size in ((name, 16), (value, 30)):
            font = widget.font()
            font.setPointSize(size)
            widget.setFont(font)
        layout = row(name, (value, 1))
        if item.is_writable:
            entry, inputs = Input(item, self._context), Qt.QGridLayout()
            entry.field.setFixedWidth(130)
            for column, widget in enumerate((entry.field, entry.button, entry.range)):
                inputs.addWidget(widget, 0, column)
            inputs.setColumnMinimumWidth(2, 110)
            if item.kind == "POSITION":
                inputs.addWidget(Stepper(item, self._context), 1, 0, 1, 2)
            layout.addLayout(inputs)
        return layout

    def _tabs(self) -> Any:
        context, device = self._context, self._context.device
        series = [each for each in device.items.values() if each.is_streamed and each.versus]
        stream = series[0].group if series else None
        members = _by_tab(device, stream)
        tabs = Qt.QTabWidget()
        tabs.addTab(self._operation(members["Operation"]), "Operation")
        if stream:
            controls = page(boxes(members[stream], context))
            tabs.addTab(_beside([BurstView(series, context)], controls), stream)
        for name in filter(members.get, ("Settings", "Expert")):
            tabs.addTab(_Lazy(members[name], context), name)
        if "History" in device.client.commands:
            tabs.addTab(HistoryView(device.client), "History")
        return tabs

    def _operation(self, members: list[Member]) -> Any:
        context, device = self._context, self._context.device
        plots = [Trend(device.main, context)] if device.main else []
        plots += [Curve(each, context) for each in curves_of(device)]
        tables = [
            PresetTable(i, context) for i in device.items.values() if "presets" in i.described
        ]
        controls = boxes(members, context)
        controls[1:1] = tables
        return _beside(plots, page(controls) if controls else None)


def _by_tab(device: Metadata, stream: str | None) -> dict[str, list[Member]]:
    """What has no widget of its own, such as a plot. `stream` is the group that has its own tab."""
    items, commands = device.items.values(), device.commands.values()
    plotted = {name for item in items if item.versus for name in (item.name, item.versus)}
    tabled = {
        name
        for item in items
        if (presets := item.described.get("presets"))
        for name in (item.name, presets["go"], presets["store"])
    }
    members: list[Member] = [i for i in items if i is not device.main and i.name not in plotted]
    settings = {i.group for i in items if not i.is_operating and not i.is_expert}
    tabs: dict[str, list[Member]] = {
        "Operation": [],
        "Settings": [],
        "Expert": [],
        stream or "": [],
    }
    for each in (*members, *commands):
        if each.group == stream:
            tab = each.group
        elif each.is_expert or each.name in tabled:
            tab = "Expert"
        elif each.is_operating if isinstance(each, Item) else each.group not in settings:
            tab = "Operation"
        else:
            tab = "Settings"
        tabs[tab].append(each)
    return tabs


def _beside(plots: list[Any], controls: Any) -> Any:
    tab, left = Qt.QWidget(), Qt.QVBoxLayout()
    layout = Qt.QHBoxLayout(tab)
    for plot in plots:
        left.addWidget(plot)
    layout.addLayout(left, 1)
    if controls is not None:
        controls.setMinimumWidth(_CONTROLS_WIDTH)
        layout.addWidget(controls)
    return tab


class _Lazy(Qt.QWidget):  # type: ignore[misc]
    """A tab that is built when first shown, since each of its values costs time on the line."""

    def __init__(self, members: list[Member], context: Context) -> None:
        super().__init__()
        self._members, self._context = members, context

    def showEvent(self, _: Any) -> None:
        if self.layout() is None:
            layout = Qt.QVBoxLayout(self)
            layout.setContentsMargins(0, 0, 0, 0)
            layout.addWidget(page(boxes(self._members, self._context), columns=2))
