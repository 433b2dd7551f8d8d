"""A widget that waits for its device."""

from typing import Any

from taurus.external.qt import Qt

from device_servers.panels.background import Job
from device_servers.panels.metadata import Metadata, read_metadata

_RETRY_MS = 1000


class DeviceWidget(Qt.QWidget):  # type: ignore[misc]
    """Says why the device cannot be reached, and calls `build` as soon as it can."""

    def __init__(self, device: str, parent: Any = None) -> None:
        super().__init__(parent)
        self.device_name = device
        self.setWindowTitle(device)
        self._notice = Qt.QLabel("Connecting ...", wordWrap=True, textFormat=Qt.Qt.PlainText)
        layout = Qt.QVBoxLayout(self)
        layout.setAlignment(Qt.Qt.AlignTop)
        layout.addWidget(self._notice)
        self._loading = Job(self)
        self._loading.done.connect(self._loaded)
        self._loading.failed.connect(self._failed)
        self._retry = Qt.QTimer(self, interval=_RETRY_MS, singleShot=True, timeout=self._load)
        self._load()

    def build(self, device: Metadata) -> None:
        raise NotImplementedError

    def _load(self) -> None:
        name = self.device_name
        if not self._loading.start(lambda: read_metadata(name)):
            self._retry.start()

    def _loaded(self, device: Metadata) -> None:
        self._notice.hide()
        self.build(device)

    def _failed(self, cause: str) -> None:
        self._notice.setStyleSheet("color: #c62828")
        self._notice.setText(f"Waiting for {self.device_name}: {cause}")
        self._retry.start()
