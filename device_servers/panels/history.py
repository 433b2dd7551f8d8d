"""A device's recent events, the newest first."""

from typing import Any

from taurus.external.qt import Qt

from device_servers.client.base import Client
from device_servers.client.history import Recalled, recall
from device_servers.panels.background import Job
from device_servers.panels.displays import AMBER, RED, tooltip
from device_servers.panels.fields import label
from protocols.live.history import Event
from protocols.plain import local_time

_REFRESH_MS = 2000
_TROUBLES = {"ALARM": AMBER, "FAULT": RED, "UNKNOWN": RED}


class HistoryView(Qt.QWidget):  # type: ignore[misc]
    """It asks the server only while it is visible."""

    def __init__(self, client: Client) -> None:
        super().__init__()
        self._client = client
        self._events: list[Event] = []
        self._table = Qt.QTreeWidget(objectName="History", rootIsDecorated=False, wordWrap=True)
        self._table.setHeaderLabels(["Time", "Sent by", "Event"])
        self._remarks = label("", objectName="History remarks", wordWrap=True)
        layout = Qt.QVBoxLayout(self)
        layout.addWidget(self._table)
        layout.addWidget(self._remarks)
        self._job = Job(self)
        self._job.done.connect(self._show)
        self._job.failed.connect(self._show_failure)
        self.startTimer(_REFRESH_MS)

    def showEvent(self, _: Any) -> None:
        client = self._client
        self._job.start(lambda: recall(client.history))

    def timerEvent(self, event: Any) -> None:
        if self.isVisible():
            self.showEvent(event)

    def _show_failure(self, cause: str) -> None:
        self._remarks.setText(f"The history cannot be read now. {cause}")

    def _show(self, recalled: Recalled) -> None:
        self._remarks.setText(" ".join(recalled.remarks))
        if recalled.events == self._events:
            return
        self._events, bar = recalled.events, self._table.verticalScrollBar()
        position = bar.value()
        self._table.clear()
        self._table.addTopLevelItems([_row(each) for each in reversed(self._events)])
        for column in (0, 1):
            self._table.resizeColumnToContents(column)
        bar.setValue(position)


def _row(event: Event) -> Any:
    row = Qt.QTreeWidgetItem([local_time(event.time), event.client, event.text])
    row.setToolTip(2, tooltip(event.text))
    if event.kind == "state" and event.name in _TROUBLES:
        ink, paper = _TROUBLES[event.name]
        row.setForeground(2, Qt.QColor(ink))
        row.setBackground(2, Qt.QColor(paper))
    return row
