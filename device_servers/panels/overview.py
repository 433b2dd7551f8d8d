"""All our devices at a glance."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from taurus.external.qt import Qt

from device_servers.panels.background import Job
from device_servers.panels.displays import AMBER, RED, tooltip
from device_servers.panels.fields import label, row
from device_servers.panels.glance import Glance, Glancer
from device_servers.panels.metadata import our_devices
from device_servers.panels.panel import InstrumentPanel

_REFRESH_MS = 2000
_COLUMNS = {
    "Device": 200,
    "State": 110,
    "Reading": 160,
    "Value": 140,
    "Status": 300,
    "Description": 200,
}
_DESCRIPTION = list(_COLUMNS).index("Description")
_RANKS = {RED: 0, AMBER: 1}
_UNTROUBLED = len(_RANKS)


class _Row(Qt.QTreeWidgetItem):  # type: ignore[misc]
    def __init__(self, device: str) -> None:
        super().__init__([device])
        self.device = device
        self.glance = Glance()
        self._glancer, self._job = Glancer(device), Job()
        self._job.done.connect(self._show)
        self.setTextAlignment(1, Qt.Qt.AlignCenter)
        self.setTextAlignment(3, Qt.Qt.AlignRight | Qt.Qt.AlignVCenter)
        self.setSizeHint(0, Qt.QSize(0, 26))
        self.setText(1, self.glance.state.text)

    @property
    def rank(self) -> int:
        return _RANKS.get(self.glance.state.colours, _UNTROUBLED)

    def __lt__(self, other: "_Row") -> bool:
        return (self.rank, self.device.lower()) < (other.rank, other.device.lower())

    def refresh(self) -> None:
        """Each device has its own thread, so one that hangs delays no other."""
        self._job.start(self._glancer.glance)

    def _show(self, glance: Glance) -> None:
        before, self.glance = self.glance, glance
        with suppress(RuntimeError):  # The window may be gone.
            for column, (old, look) in enumerate(zip(before, glance, strict=True), 1):
                if look != old:
                    self.setText(column, look.text)
                    self.setToolTip(column, tooltip(look.why or look.text))
                    self.setForeground(column, Qt.QColor(look.colours[0]))
                    self.setBackground(column, Qt.QColor(look.colours[1]))


class Overview(Qt.QWidget):  # type: ignore[misc]
    """State, main reading and Status of `devices`, by default all of ours in the database."""

    def __init__(self, devices: Iterable[str] | None = None, parent: Any = None) -> None:
        super().__init__(parent, windowTitle="Serial instruments")
        self.panels: dict[str, InstrumentPanel] = {}
        self._rows = [_Row(name) for name in (our_devices() if devices is None else devices)]
        self._summary = label("", objectName="Summary")
        self._filter = Qt.QLineEdit(
            placeholderText="Filter by name or description", clearButtonEnabled=True
        )
        self._filter.textChanged.connect(self._arrange)
        self._table = Qt.QTreeWidget(rootIsDecorated=False, uniformRowHeights=True)
        self._table.setHeaderLabels(list(_COLUMNS))
        self._table.header().moveSection(_DESCRIPTION, 1)
        self._table.setSelectionMode(Qt.QTreeWidget.NoSelection)  # It would hide State's colour.
        self._table.addTopLevelItems(self._rows)
        self._table.itemClicked.connect(self._open_row)
        self._table.itemActivated.connect(self._open_row)
        for column, width in enumerate(_COLUMNS.values()):
            self._table.setColumnWidth(column, width)
        self._table.setColumnWidth(0, max(_COLUMNS["Device"], self._widest_name() + 20))
        layout = Qt.QVBoxLayout(self)
        layout.addLayout(row((self._summary, 3), (self._filter, 1)))
        layout.addWidget(self._table)
        self.resize(1150, min(760, 110 + 26 * len(self._rows)))
        self._order: list[int] = []
        self._refreshing = Qt.QTimer(self, interval=_REFRESH_MS, timeout=self._refresh)
        self._arranging = Qt.QTimer(self, interval=_REFRESH_MS // 8, timeout=self._arrange)
        self._arrange()

    def open(self, device: str) -> None:
        if device not in self.panels:
            self.panels[device] = InstrumentPanel(device)
        self.panels[device].show()
        self.panels[device].raise_()

    def showEvent(self, _: Any) -> None:
        self._refresh()
        self._refreshing.start()
        self._arranging.start()

    def hideEvent(self, _: Any) -> None:
        self._refreshing.stop()
        self._arranging.stop()

    def _widest_name(self) -> int:
        return max((self.fontMetrics().horizontalAdvance(r.device) for r in self._rows), default=0)

    def _open_row(self, clicked: _Row) -> None:
        self.open(clicked.device)

    def _refresh(self) -> None:
        for each in self._rows:
            each.refresh()

    def _arrange(self) -> None:
        ranks, wanted = [each.rank for each in self._rows], self._filter.text().strip().lower()
        if ranks != self._order:
            self._order = ranks
            self._table.sortItems(0, Qt.Qt.AscendingOrder)
        for each in self._rows:
            each.setHidden(wanted not in f"{each.device}\n{each.text(_DESCRIPTION)}".lower())
        self._table.setColumnHidden(_DESCRIPTION, not any(r.text(_DESCRIPTION) for r in self._rows))
        troubled = sum(rank != _UNTROUBLED for rank in ranks)
        self._summary.setText(
            f"Devices: {len(ranks)}. In trouble: {troubled}. Click one to open its panel."
            if ranks
            else "None of our devices is registered in this database."
        )
