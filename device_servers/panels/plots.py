"""A trend of the main reading, and curves such as the capacitor's."""

import math
import re
import time
from collections import deque
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph
from taurus.external.qt import Qt
from taurus_pyqtgraph import DateAxisItem

from device_servers.panels.context import Context
from device_servers.panels.metadata import Item, Metadata
from device_servers.panels.texts import configured_number, shown_text, titled

_TREND_POINTS = 7200
_REDRAW_MS = 500
_LEAST_SECONDS = 30.0
_LEAST_DIGITS = 20
"""The least span of a linear axis, in steps of the last digit shown."""
_LEAST_SHARE = 0.005
"""And as a share of the value. A logarithmic axis spans at least a decade."""
_REACH = 4
"""A line that is more than this many spans away would flatten the trend, so it is only named."""
_BLUE, _GREEN, _AMBER, _RED = "#1565c0", "#2e7d32", "#b35c00", "#c62828"
_LIMITS = (
    ("max_alarm", "Upper alarm", _RED),
    ("max_warning", "Upper warning", _AMBER),
    ("min_warning", "Lower warning", _AMBER),
    ("min_alarm", "Lower alarm", _RED),
)


class _ExponentAxis(pyqtgraph.AxisItem):  # type: ignore[misc]
    def logTickValues(self, low: float, high: float, *_: Any) -> list[tuple[None, list[float]]]:
        span = high - low
        if span < 0.7:  # Only after zooming in.
            return [(None, np.linspace(low, high, 6)[1:-1].tolist())]
        decades = range(math.floor(low), math.ceil(high) + 1, math.ceil(span / 10))
        factors = (1, 2, 5) if span < 3.5 else (1,)
        ticks = (decade + math.log10(factor) for decade in decades for factor in factors)
        return [(None, [tick for tick in ticks if low <= tick <= high])]

    def logTickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        return [f"{10**value:.1e}" for value in values]


class _View(pyqtgraph.ViewBox):  # type: ignore[misc]
    """Shows `wanted` until the operator zooms, and again after a click on the corner's A."""

    wanted: list[list[float] | None] | None = None

    def childrenBounds(self, *arguments: Any, **keywords: Any) -> Any:
        if self.wanted is None:
            return super().childrenBounds(*arguments, **keywords)
        return [each and list(each) for each in self.wanted]


class Plot(pyqtgraph.PlotWidget):  # type: ignore[misc]
    def __init__(self, y: Item, width: int = 2, **axes: Any) -> None:
        left = (_ExponentAxis if y.spans_decades else pyqtgraph.AxisItem)("left")
        super().__init__(background="w", viewBox=_View(), axisItems={"left": left, **axes})
        self.item = y
        self.setMinimumHeight(180)
        self.getPlotItem().setContentsMargins(4, 8, 12, 4)
        self.showGrid(x=True, y=True, alpha=0.15)
        self.setLogMode(y=y.spans_decades)
        for side in ("left", "bottom"):
            self.getAxis(side).setTextPen("k")
            self.getAxis(side).enableAutoSIPrefix(False)
        self.label_axis("left", y)
        self.curve = self.plot(pen={"color": _BLUE, "width": width}, connect="finite")

    def label_axis(self, side: str, item: Item) -> None:
        self.setLabel(side, titled(item.label, item.info.unit))

    def height_of(self, values: Any) -> Any:
        """On the axis's own scale. NaN for what it cannot show."""
        values = np.asarray(values, float)
        return np.log10(np.where(values > 0, values, np.nan)) if self.item.spans_decades else values

    def span_of(self, values: Any) -> list[float] | None:
        """Wide enough that a flicker of the last digit looks like one."""
        heights = self.height_of(values)
        heights = heights[np.isfinite(heights)]
        if not heights.size:
            return None
        low, high = float(heights.min()), float(heights.max())
        decimals = re.search(r"\.(\d+)f", self.item.format)
        digit = 10 ** -int(decimals[1]) if decimals else float(self.item.format.endswith("d"))
        least = max(_LEAST_DIGITS * digit, _LEAST_SHARE * max(-low, high)) or 1.0
        margin = max(0.0, (1.0 if self.item.spans_decades else least) - (high - low)) / 2
        below = min(margin, low) if low >= 0 and not self.item.spans_decades else margin
        return [low - below, high + 2 * margin - below]

    def frame(self, x: list[float] | None, y: list[float] | None) -> None:
        self.getViewBox().wanted = [x, y]
        self.getViewBox().updateAutoRange()


class Trend(Plot):
    """The last hour. Time without a valid value is a gap, never a flat line."""

    def __init__(self, item: Item, context: Context) -> None:
        super().__init__(item, bottom=DateAxisItem(orientation="bottom"))
        self.lines: dict[str, Any] = {}
        """The alarm limits, thresholds and set value that are drawn, by their name."""
        self._feed = context.feed(item)
        self._thresholds = {
            each.label: context.feed(each)
            for each in context.device.items.values()
            if each.described.get("threshold_of") == item.name
        }
        self._points: deque[tuple[float, float]] = deque(maxlen=_TREND_POINTS)
        self.startTimer(_REDRAW_MS)

    def timerEvent(self, _: Any) -> None:
        value = self._feed.value
        self._points.append((time.time(), np.nan if value is None else float(value)))
        if self.isVisible():
            self._draw()

    def _draw(self) -> None:
        times, values = np.array(self._points).T
        marks, span = self._marks(), self.span_of(values)
        self.curve.setData(*((times, values) if span else ([], [])))
        span = span or self.span_of([value for value, _ in marks.values()])
        beyond = []
        if span:
            low, high = span
            reach = _REACH * (high - low)
            for name, (value, _) in marks.items():
                height = float(self.height_of(value))
                if low - reach <= height <= high + reach:
                    room = 0.06 * (max(high, height) - min(low, height))  # For its label.
                    span = [min(span[0], height - room), max(span[1], height + room)]
                else:
                    side = "above" if height > high else "below"
                    beyond.append(f"{name} {shown_text(self.item, value)} is {side}")
        self.setTitle("; ".join(beyond) or None, color="#555", size="8pt")
        self._draw_lines(marks)
        self.frame([min(times[0], times[-1] - _LEAST_SECONDS), times[-1]], span)

    def _marks(self) -> dict[str, tuple[float, str]]:
        """Each line's value and colour."""
        alarms, latest = (self._feed.info or self.item.info).alarms, self._feed.latest
        marks = {name: (configured_number(getattr(alarms, key)), c) for key, name, c in _LIMITS}
        marks |= {name: (feed.value, _GREEN) for name, feed in self._thresholds.items()}
        if latest and self.item.is_writable:
            marks["Set value"] = latest.set_value, _GREEN
        return {
            name: (value, colour)
            for name, (value, colour) in marks.items()
            if value is not None and np.isfinite(self.height_of(value))
        }

    def _draw_lines(self, marks: dict[str, tuple[float, str]]) -> None:
        for name in self.lines.keys() - marks.keys():
            self.removeItem(self.lines.pop(name))
        for number, (name, (value, colour)) in enumerate(marks.items()):
            if name not in self.lines:
                pen = pyqtgraph.mkPen(colour, style=Qt.Qt.DashLine)
                options = {"color": colour, "anchors": [(0, 1), (0, 1)]}
                line = pyqtgraph.InfiniteLine(angle=0, pen=pen, label="", labelOpts=options)
                line.setZValue(-1)
                self.addItem(self.lines.setdefault(name, line), ignoreBounds=True)
            line = self.lines[name]
            line.setValue(float(self.height_of(value)))
            line.label.setPosition(0.01 + 0.48 * (number % 2))  # Neighbours may be close.
            text = f"{name} {shown_text(self.item, value)}"
            line.label.setFormat(text.replace("{", "{{").replace("}", "}}"))


class Plotted(NamedTuple):
    """Two sequences, and the positions that have their units."""

    x: Item
    y: Item
    at_x: Item | None
    at_y: Item | None


def curves_of(device: Metadata) -> list[Plotted]:
    items = device.items
    positions = {i.info.unit: i for i in reversed(items.values()) if i.kind == "POSITION"}
    return [
        Plotted(x := items[y.versus], y, positions.get(x.info.unit), positions.get(y.info.unit))
        for y in items.values()
        if y.versus and not y.is_streamed
    ]


class Curve(Plot):
    """One sequence against another, with a dot where the instrument is."""

    def __init__(self, plotted: Plotted, context: Context) -> None:
        x, y, at_x, at_y = plotted
        super().__init__(at_y or y)
        self.label_axis("bottom", at_x or x)
        self.dot = self.plot(pen=None, symbol="o", symbolBrush=_BLUE, symbolSize=11)
        self._sequences = [context.feed(x), context.feed(y)]
        self._position = [context.feed(each) for each in (at_x, at_y) if each]
        for feed in (*self._sequences, *self._position):
            feed.changed.connect(self._draw)
        self._draw()

    def _draw(self) -> None:
        for drawn, feeds in ((self.curve, self._sequences), (self.dot, self._position)):
            values = [np.atleast_1d(each.value) for each in feeds if each.value is not None]
            is_whole = len(values) == 2 and len(values[0]) == len(values[1])
            drawn.setData(*(values if is_whole else ([], [])))
