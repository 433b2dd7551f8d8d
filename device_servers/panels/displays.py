"""Widgets that show a value, and say why when there is none."""

import html
import re
from typing import Any, NamedTuple

from taurus.external.qt import Qt

from device_servers.panels.feeds import NO_SERVER, Feed, Update
from device_servers.panels.metadata import Item
from device_servers.panels.texts import shown_text
from protocols import errors

Colours = tuple[str, str]
"""Of the text and of its background."""
PLAIN, GREY, RED = ("black", "white"), ("#444", "#ddd"), ("white", "#c62828")
AMBER, BLUE, GREEN = ("black", "#ffb74d"), ("black", "#90caf9"), ("black", "#81c784")
_PALE_RED = ("#b71c1c", "#ffdcdc")
_BY_QUALITY = {"ALARM": AMBER, "WARNING": AMBER, "CHANGING": BLUE}
_BY_STATE = {"ON": GREEN, "OFF": PLAIN, "MOVING": BLUE, "RUNNING": BLUE, "ALARM": AMBER}
_BY_REASON = {
    errors.NotSupportedError.reason: ("not on this model", GREY),
    errors.NotAllowedError.reason: ("not allowed", GREY),
    errors.LineBusyError.reason: ("line busy", GREY),
    errors.NotConnectedError.reason: ("no link", _PALE_RED),
    errors.NoReplyError.reason: ("no reply", _PALE_RED),
    errors.ConfigurationError.reason: ("bad configuration", _PALE_RED),
    NO_SERVER: ("no server", _PALE_RED),
}


class Look(NamedTuple):
    text: str
    colours: Colours
    why: str = ""


WAITING = Look("...", GREY)


def look_of_value(item: Item, update: Update, state: str | None = None) -> Look:
    if update.reason == errors.BusyError.reason:
        return Look(re.split(r"[.,](?: |$)", update.error)[0], GREY, update.error)
    if update.reason:
        return Look(*_BY_REASON.get(update.reason, ("read failed", _PALE_RED)), update.error)
    if update.value is None:
        return Look("no measurement", _PALE_RED if state in ("FAULT", "ALARM") else GREY)
    return Look(shown_text(item, update.value), _BY_QUALITY.get(update.quality, PLAIN))


def look_of_state(update: Update) -> Look:
    if update.value is None:
        return Look("NO SERVER", RED, update.error)
    return Look(update.value, _BY_STATE.get(update.value, RED))


def look_of_status(update: Update) -> Look:
    if update.value is None:
        text = "The device server does not answer. Check that it runs."
        return Look(text, _PALE_RED, update.error)
    return Look(update.value, PLAIN)


def tooltip(text: str) -> str:
    """Qt wraps only rich text, and would take some plain text for it."""
    return text and f"<p>{html.escape(text)}</p>"


class Display(Qt.QLabel):  # type: ignore[misc]
    """TaurusLabel is no use here: it reads from the GUI's thread when it has no value."""

    def __init__(self, feed: Feed) -> None:
        super().__init__(textFormat=Qt.Qt.PlainText)
        self.setTextInteractionFlags(Qt.Qt.TextSelectableByMouse)
        self.look = Look("", PLAIN)
        self._paint(WAITING)
        feed.follow(self._show)

    def look_of(self, update: Update) -> Look:
        raise NotImplementedError

    def _show(self, update: Update) -> None:
        self._paint(self.look_of(update))

    def _paint(self, look: Look) -> None:
        if look.colours != self.look.colours or not self.styleSheet():
            style = "QLabel {{ color: {}; background: {}; border-radius: 4px; padding: 3px 6px }}"
            self.setStyleSheet(style.format(*look.colours))
        self.look = look
        self.setToolTip(tooltip(look.why))
        self._write()

    def _write(self) -> None:
        self.setText(self.look.text)


class Reading(Display):
    def __init__(self, item: Item, feed: Feed, state: Feed) -> None:
        self._item, self._feed, self._state = item, feed, state
        super().__init__(feed)
        state.changed.connect(self._follow_state)
        self.setObjectName(item.name)
        self.setAlignment(Qt.Qt.AlignRight | Qt.Qt.AlignVCenter)
        self.setWordWrap(item.is_prose or not item.is_scalar)
        self.setMinimumWidth(130)
        policy = self.sizePolicy()
        policy.setHorizontalPolicy(Qt.QSizePolicy.Ignored)  # A long text must not shift the page.
        self.setSizePolicy(policy)

    def look_of(self, update: Update) -> Look:
        look = look_of_value(self._item, update, self._state.value)
        return look._replace(why=look.why or f"{look.text}: {self._item.info.description}")

    def _follow_state(self, _: Update) -> None:
        if self._feed.latest:
            self._show(self._feed.latest)

    def resizeEvent(self, _: Any) -> None:
        self._write()

    def _write(self) -> None:
        text, width = self.look.text, self.contentsRect().width() - 4
        if not self.wordWrap() and self.isVisible():
            text = self.fontMetrics().elidedText(text, Qt.Qt.ElideRight, width)
        self.setText(text)

    def showEvent(self, _: Any) -> None:
        self._write()


class State(Display):
    def __init__(self, feed: Feed) -> None:
        super().__init__(feed)
        self.setAlignment(Qt.Qt.AlignCenter)
        self.setMinimumWidth(120)
        font = self.font()
        font.setBold(True)
        self.setFont(font)

    def look_of(self, update: Update) -> Look:
        return look_of_state(update)


class Status(Display):
    def __init__(self, feed: Feed) -> None:
        super().__init__(feed)
        self.setWordWrap(True)

    def look_of(self, update: Update) -> Look:
        return look_of_status(update)
