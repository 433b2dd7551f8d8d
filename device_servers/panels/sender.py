"""The one way from a panel to its instrument, and the bottom line that reports on it."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from taurus.external.qt import Qt

from device_servers.client.pending import Pending
from device_servers.errors import ToolError
from device_servers.panels.background import Job
from device_servers.panels.feeds import NO_SERVER, feed_of
from device_servers.panels.metadata import Item, Metadata
from device_servers.panels.texts import shown_text
from protocols.errors import InstrumentError, OutcomeUnknownError
from protocols.health import Condition, Health

_FAILURE, _WARNING = "color: #c62828; font-weight: bold", "color: #a34f00; font-weight: bold"


@dataclass(frozen=True)
class Action:
    what: str
    """As an order, such as "Set Gain to 4 dB"."""
    send: Callable[[], Pending]
    """Runs in the background."""
    question: str = ""
    acts: bool = True
    report: Callable[[Any], str] = lambda _: "done."
    """What to say of a command's result."""
    position: Item | None = None
    """The position to report after a move. By default, the main reading."""
    on_taken: Callable[[], None] = lambda: None


class _Taken(NamedTuple):
    action: Action
    sent: Pending
    before: Health
    after: Health


class Sender(Qt.QLabel):  # type: ignore[misc]
    """Asks for confirmation, sends in the background, and follows a move to its end."""

    taken = Qt.pyqtSignal()
    _ended = Qt.pyqtSignal(object, str, str)

    def __init__(self, device: Metadata) -> None:
        super().__init__(wordWrap=True, textFormat=Qt.Qt.PlainText)
        self._device = device
        self._what = ""
        self._superseded = threading.Event()
        self._sending, self._following = Job(self), Job()
        self._sending.done.connect(self._taken)
        self._sending.failed.connect(self._failed)
        self._ended.connect(self._report_end)

    def send(self, action: Action) -> None:
        state = feed_of(self._device.model, "State").latest
        if state and state.reason == NO_SERVER:  # One that hangs would act whenever it wakes up.
            self.refuse("The device server does not answer.")
            return
        if action.question and not self._is_confirmed(action):
            self.say(f"{action.what}: cancelled. Nothing was sent.")
            return
        client = self._device.client

        def run() -> _Taken:
            before = client.health()
            try:
                sent = action.send()
                sent.has_ended()
            except OutcomeUnknownError as error:
                raise ToolError(
                    f"It may still be carried out, so check the result. {error}"
                ) from None
            return _Taken(action, sent, before, client.health())

        if self._sending.start(run):
            self._what = action.what
            self.say(f"{action.what} ...")
        else:
            self.refuse(f"{self._what} has not been answered yet.")

    def say(self, text: str, style: str = "") -> None:
        self.setStyleSheet(style)
        self.setText(f"{time.strftime('%H:%M:%S')}  {text}")

    def complain(self, text: str) -> None:
        self.say(text, _FAILURE)

    def refuse(self, cause: object) -> None:
        self.complain(f"{cause} Nothing was sent.")

    def _is_confirmed(self, action: Action) -> bool:
        box = Qt.QMessageBox(self.window(), textFormat=Qt.Qt.PlainText)
        box.setIcon(Qt.QMessageBox.Warning)
        box.setWindowTitle(self._device.name)
        box.setText(f"{self._device.name}: {action.what}\n\n{action.question}")
        box.setStandardButtons(Qt.QMessageBox.Yes | Qt.QMessageBox.Cancel)
        box.setDefaultButton(Qt.QMessageBox.Cancel)
        answer = box.exec_()
        box.deleteLater()
        return bool(answer == Qt.QMessageBox.Yes)

    def _failed(self, cause: str) -> None:
        self.complain(f"{self._what} failed. {cause}")

    def _taken(self, taken: _Taken) -> None:
        action, sent, before, after = taken
        action.on_taken()
        self.taken.emit()
        is_news = action.acts and after.condition is not before.condition
        if sent.lasts or action.position:
            self.say(f"{action.what}: under way ...")
            self._follow(action, sent)
        elif is_news and after.condition is Condition.RUNNING:
            self.say(f"{action.what}: started.")
        elif is_news and after.condition not in (Condition.ON, Condition.OFF):
            self.say(f"{action.what}: sent. State is now {_told(after)}", _WARNING)
        else:
            self.say(f"{action.what}: {action.report(sent.result)}")

    def _follow(self, action: Action, sent: Pending) -> None:
        self._superseded.set()
        superseded = self._superseded = threading.Event()
        device, ended = self._device, self._ended

        def run() -> None:
            ended.emit(superseded, *_outcome(device, action, sent, superseded))

        self._following = Job()
        self._following.start(run)

    def _report_end(self, superseded: threading.Event, text: str, style: str) -> None:
        if not superseded.is_set():
            self.say(text, style)


def _outcome(
    device: Metadata, action: Action, sent: Pending, stop: threading.Event
) -> tuple[str, str]:
    """Blocks until the move or the long work has ended. Returns the report and its style."""
    try:
        sent.wait(stop=stop)
    except (ToolError, InstrumentError) as error:
        return f"{action.what} did not end well. {error}", _FAILURE
    text, position = f"{action.what}: done", action.position or device.main
    health = device.client.health()
    if position and position.kind == "POSITION":
        (reading,) = device.client.read([position.name])
        text += "" if reading.value is None else f", at {shown_text(position, reading.value)}"
    if health.condition is Condition.ALARM:
        return f"{text}. State is {_told(health)}", _WARNING
    return f"{text}.", ""


def _told(health: Health) -> str:
    return f"{health.condition.name}: {health.text}"
