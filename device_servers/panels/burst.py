"""A plot of streamed samples, which can be saved."""

import time
from functools import partial
from pathlib import Path
from typing import Any

from taurus.external.qt import Qt

from device_servers.panels.background import Job
from device_servers.panels.context import Context
from device_servers.panels.feeds import Update
from device_servers.panels.fields import Choice, button, label, row
from device_servers.panels.metadata import Item
from device_servers.panels.plots import Plot
from device_servers.panels.recording import Recording, write_csv

_SHOWN_SECONDS = 10.0
_REDRAW_MS = 250


class _Listener(Qt.QObject):  # type: ignore[misc]
    """Passes on a series' blocks, except the one that was there before we listened."""

    def __init__(self, parent: Any, name: str, recording: Recording) -> None:
        super().__init__(parent)
        self._name, self._recording = name, recording
        self._first: float | None = None

    def hear(self, update: Update) -> None:
        if self._first is None and not update.reason:
            self._first = update.time
        elif update.value and update.time != self._first:
            self._recording.add(self._name, update.time, update.value)


class BurstView(Qt.QWidget):  # type: ignore[misc]
    """Keeps the samples of every burst from the moment that it is made, whoever starts it."""

    def __init__(self, series: list[Item], context: Context) -> None:
        super().__init__()
        self._series, self._context = series, context
        times = context.device.items[series[0].versus]
        self.recording = Recording(times.name)
        for item in (times, *series):
            context.feed(item).follow(_Listener(self, item.name, self.recording).hear)
        self.plot = Plot(series[0], width=1)  # A wider line is too slow to draw.
        self.plot.setLabel("bottom", "Time before the latest sample (s)")
        self._choice = Choice(tuple(item.label for item in series))
        self._choice.setObjectName("Burst series")
        self._choice.setCurrentIndex(0)
        self._kept = label("", objectName="Burst kept", wordWrap=True)
        self._save_button = button("Save as CSV ...", "Burst save", self._save)
        clear = button("Clear", "Burst clear", self.recording.clear)
        self._saving = Job(self)
        self._saving.done.connect(context.sender.say)
        self._saving.failed.connect(self._not_saved)
        layout = Qt.QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.plot, 1)
        layout.addLayout(row(self._choice, (self._kept, 1), clear, self._save_button))
        self._drawn: object = None
        self.startTimer(_REDRAW_MS)

    def timerEvent(self, _: Any) -> None:
        recording, item = self.recording, self._series[self._choice.currentIndex()]
        times, values = recording.latest(item.name, _SHOWN_SECONDS if self.isVisible() else 0)
        now = (item.name, recording.count, recording.dropped, len(times))
        if not self.isVisible() or now == self._drawn:
            return
        self._drawn, self.plot.item = now, item
        self.plot.label_axis("left", item)
        self.plot.curve.setData(times - times[-1] if len(times) else times, values)
        self.plot.frame([-_SHOWN_SECONDS, 0], self.plot.span_of(values))
        lack = "No burst has carried this value" if recording.count else "No samples yet"
        self.plot.setTitle(None if len(times) else lack, color="#555")
        dropped = f", and the oldest {recording.dropped} dropped" if recording.dropped else ""
        self._kept.setText(f"{recording.count} samples kept{dropped}")
        self._save_button.setEnabled(bool(recording.count))

    def _save(self) -> None:
        name = f"{self._context.device.name.replace('/', '-')}-{time.strftime('%Y%m%d-%H%M%S')}.csv"
        path, _ = Qt.QFileDialog.getSaveFileName(self, "Save the samples", name, "CSV (*.csv)")
        if not path:
            return
        headings = {i.name: i.name + f" ({i.info.unit})" * bool(i.info.unit) for i in self._series}
        blocks = self.recording.blocks()
        write = partial(write_csv, blocks=blocks, times=self.recording.times, headings=headings)

        def save() -> str:
            with Path(path).open("w", encoding="utf-8", newline="") as file:
                return f"Saved {write(file)} samples in {path}."

        if self._saving.start(save):
            self._context.sender.say(f"Saving {path} ...")
        else:
            self._not_saved("The previous file is still being written.")

    def _not_saved(self, cause: str) -> None:
        self._context.sender.complain(f"The samples were not saved. {cause}")
