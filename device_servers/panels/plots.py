"""A trend of the main reading, and curves such as the capacitor's."""

import time
from collections import deque
from typing import Any

import numpy as np
import pyqtgraph
from taurus.core import TaurusEventType
from taurus.qt.qtgui.base import TaurusBaseComponent
from taurus_pyqtgraph import DateAxisItem

from device_servers.panels.displays import magnitude, unit_of
from device_servers.panels.metadata import Item
from device_servers.panels.models import attach

_TREND_POINTS = 7200
_TREND_MS = 500
_PEN = {"color": "#1565c0", "width": 2}


class _Latest(TaurusBaseComponent):  # type: ignore[misc]
    """An attribute's last value by Taurus's events, or None while there is no valid one."""

    def __init__(self, item: Item) -> None:
        super().__init__(type(self).__name__)
        self.value: Any = None
        attach(self, item.model)

    def handleEvent(self, source: Any, kind: Any, value: Any) -> None:
        if kind == TaurusEventType.Error:
            self.value = None
        elif kind != TaurusEventType.Config and value is not None:
            self.value = None if value.quality.name == "ATTR_INVALID" else magnitude(value.rvalue)


class _ExponentAxis(pyqtgraph.AxisItem):  # type: ignore[misc]
    def logTickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        return [f"{10**value:.1e}" for value in values]


class _Plot(pyqtgraph.PlotWidget):  # type: ignore[misc]
    def __init__(self, y: Item, **axes: Any) -> None:
        left = (_ExponentAxis if y.spans_decades else pyqtgraph.AxisItem)("left")
        super().__init__(background="w", axisItems={"left": left, **axes})
        self.setMinimumHeight(200)
        self.showGrid(x=True, y=True, alpha=0.2)
        self.setLogMode(y=y.spans_decades)
        self.label_axis("left", y)
        self.curve = self.plot(pen=_PEN, connect="finite")
        self.startTimer(_TREND_MS)

    def label_axis(self, side: str, item: Item) -> None:
        for each in ("left", "bottom"):
            self.getAxis(each).setTextPen("k")
            self.getAxis(each).enableAutoSIPrefix(False)
        unit = unit_of(item)
        self.setLabel(side, item.info.label + (f" ({unit})" if unit else ""))


class Trend(_Plot):
    """The last hour. Time without a valid value is a gap, never a flat line."""

    def __init__(self, item: Item) -> None:
        super().__init__(item, bottom=DateAxisItem(orientation="bottom"))
        self.is_reachable = True
        self._latest = _Latest(item)
        self._points: deque[tuple[float, float]] = deque(maxlen=_TREND_POINTS)

    def timerEvent(self, _: Any) -> None:
        value = self._latest.value if self.is_reachable else None
        self._points.append((time.time(), np.nan if value is None else float(value)))
        times, values = np.array(self._points).T
        if np.isfinite(values).any():
            self.curve.setData(times, values)


class Curve(_Plot):
    """One spectrum against another, with a dot where the instrument is."""

    def __init__(self, x: Item, y: Item, position: tuple[Item, Item] | None) -> None:
        named_x, named_y = position or (x, y)
        super().__init__(named_y)
        self.label_axis("bottom", named_x)
        self.dot = self.plot(pen=None, symbol="o", symbolBrush="#c62828", symbolSize=11)
        self._spectra = [_Latest(x), _Latest(y)]
        self._position = [_Latest(item) for item in position or ()]

    def timerEvent(self, _: Any) -> None:
        for drawn, sources in ((self.curve, self._spectra), (self.dot, self._position)):
            values = [np.atleast_1d(each.value) for each in sources if each.value is not None]
            is_whole = len(values) == 2 and len(values[0]) == len(values[1])
            drawn.setData(*(values if is_whole else ([], [])))
