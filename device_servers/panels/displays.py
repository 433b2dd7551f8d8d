"""Widgets that show a value, and make it plain when there is none."""

from typing import Any

import tango
from taurus.core import TaurusEventType
from taurus.external.qt import Qt
from taurus.qt.qtgui.base import TaurusBaseWidget

from device_servers.core.failures import describe
from device_servers.panels.metadata import Item
from device_servers.panels.models import attach
from protocols.errors import NotConnectedError, NotSupportedError

_PLAIN, _GREY, _RED = ("black", "white"), ("#444", "#ddd"), ("white", "#c62828")
_AMBER, _BLUE, _GREEN = ("black", "#ffb74d"), ("black", "#90caf9"), ("black", "#81c784")
_BY_QUALITY = {"ATTR_ALARM": _AMBER, "ATTR_WARNING": _AMBER, "ATTR_CHANGING": _BLUE}
_BY_STATE = {"ON": _GREEN, "OFF": _PLAIN, "MOVING": _BLUE, "RUNNING": _BLUE, "ALARM": _AMBER}
_UNITS = {"degC": "\N{DEGREE SIGN}C", "count": ""}
_LONGEST_SEQUENCE = 12
_CUT_OFF_REASONS = ("API_", NotConnectedError.reason)
"""Tango's own errors and a lost link. Asking again after any other would load the line."""
NO_SERVER = "The device server does not answer. Check that it runs."


class Display(Qt.QLabel, TaurusBaseWidget):  # type: ignore[misc]
    """A Taurus widget that goes by events alone.

    TaurusLabel reads from the GUI's thread when it has no value, which freezes the window for
    as long as a server hangs.
    """

    def __init__(self, model: str) -> None:
        Qt.QLabel.__init__(self)
        TaurusBaseWidget.__init__(self, type(self).__name__)
        self.setTextFormat(Qt.Qt.PlainText)
        self.setShowText(False)
        self.setAutoTooltip(False)
        self.is_cut_off = False
        """The value was lost with the link or the server, and its return can be missed."""
        self._paint("...", _GREY)
        attach(self, model)

    def handleEvent(self, source: Any, kind: Any, value: Any) -> None:
        if kind == TaurusEventType.Error:
            self.fail(value)
        elif kind != TaurusEventType.Config and value is not None:
            self.is_cut_off = False
            self.show_value(value)

    def fail(self, error: Any) -> None:
        reason = _reason_of(error)
        self.is_cut_off = reason is None or reason.startswith(_CUT_OFF_REASONS)
        self.show_error(error)

    def show_value(self, value: Any) -> None:
        raise NotImplementedError

    def show_error(self, error: Any) -> None:
        raise NotImplementedError

    def _paint(self, text: str, colours: tuple[str, str]) -> None:
        self.setText(text)
        style = "QLabel {{ color: {}; background: {}; border-radius: 4px; padding: 3px 8px }}"
        self.setStyleSheet(style.format(*colours))


class Reading(Display):
    def __init__(self, item: Item) -> None:
        self._item = item
        super().__init__(item.model)
        self.setAlignment(Qt.Qt.AlignRight | Qt.Qt.AlignVCenter)
        self.setWordWrap(item.info.data_type == tango.DevString or not item.is_scalar)
        self.setTextInteractionFlags(Qt.Qt.TextSelectableByMouse)

    def show_value(self, value: Any) -> None:
        self.setToolTip(self._item.info.description)
        if value.quality.name == "ATTR_INVALID":
            self._paint("no measurement", _GREY)
        else:
            self._paint(
                formatted(self._item, value.rvalue), _BY_QUALITY.get(value.quality.name, _PLAIN)
            )

    def show_error(self, error: Any) -> None:
        reason = _reason_of(error)
        self.setToolTip(str(error) if reason is None else describe(error))
        if reason == NotSupportedError.reason:
            self._paint("not on this model", _GREY)
        else:
            self._paint("no value", _RED)


class State(Display):
    reachable = Qt.pyqtSignal(bool)
    """Whether the server answers."""

    def __init__(self, device: str) -> None:
        super().__init__(f"{device}/State")
        self.setAlignment(Qt.Qt.AlignCenter)
        self.setMinimumWidth(120)
        font = self.font()
        font.setBold(True)
        self.setFont(font)

    def show_value(self, value: Any) -> None:
        self._paint(value.rvalue.name, _BY_STATE.get(value.rvalue.name, _RED))
        self.reachable.emit(True)

    def show_error(self, error: Any) -> None:
        self._paint("NO SERVER", _RED)
        self.reachable.emit(False)


class Status(Display):
    def __init__(self, device: str) -> None:
        super().__init__(f"{device}/Status")
        self.setWordWrap(True)

    def show_value(self, value: Any) -> None:
        self._paint(value.rvalue, _PLAIN)

    def show_error(self, error: Any) -> None:
        self._paint(NO_SERVER, _RED)


def _reason_of(error: Any) -> str | None:
    return str(error.args[0].reason) if isinstance(error, tango.DevFailed) else None


def unit_of(item: Item) -> str:
    return str(_UNITS.get(item.info.unit, item.info.unit))


def magnitude(value: Any) -> Any:
    return getattr(value, "magnitude", value)


def formatted(item: Item, value: Any, *, with_unit: bool = True) -> str:
    values = (
        [magnitude(value)]
        if item.is_scalar
        else list(magnitude(value) if value is not None else ())
    )
    if item.info.data_type == tango.DevString:
        return "\n".join(values[-_LONGEST_SEQUENCE:])
    if with_unit and len(values) > _LONGEST_SEQUENCE:
        return f"{len(values)} values"
    text = ", ".join(_one(item, each) for each in values)
    return f"{text} {unit_of(item)}".strip() if with_unit and values else text


def _one(item: Item, value: Any) -> str:
    if item.info.enum_labels:
        return str(value)  # Taurus gives the label.
    if item.info.data_type == tango.DevBoolean:
        return "yes" if value else "no"
    try:
        return str(item.format % value).strip()
    except (TypeError, ValueError):  # An operator may have set any format.
        return str(value)
