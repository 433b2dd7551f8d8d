"""Widgets that act. Nothing is sent but by Enter or a button, and then only that one thing."""

from collections.abc import Callable
from functools import partial
from typing import Any

import tango
from taurus.external.qt import Qt
from taurus.qt.qtgui.input import TaurusValueCheckBox, TaurusValueComboBox, TaurusValueLineEdit

from device_servers.core.metadata import label_of
from device_servers.panels.background import Job
from device_servers.panels.displays import formatted, magnitude
from device_servers.panels.metadata import Command, Item, Metadata
from device_servers.panels.models import attach


class Sender(Qt.QLabel):  # type: ignore[misc]
    """Asks for confirmation, sends in the background, and shows how it went."""

    def __init__(self) -> None:
        super().__init__()
        self.setWordWrap(True)
        self.setTextFormat(Qt.Qt.PlainText)
        self._what = ""
        self._job = Job(self)
        self._job.done.connect(self._succeeded)
        self._job.failed.connect(self._failed)

    def send(self, what: str, question: str, call: Callable[[], object]) -> None:
        if question:
            buttons = Qt.QMessageBox.Yes | Qt.QMessageBox.Cancel
            answer = Qt.QMessageBox.warning(self, what, question, buttons, Qt.QMessageBox.Cancel)
            if answer != Qt.QMessageBox.Yes:
                return
        if self._job.start(call):
            self._what = what
            self._say(f"{what} ...")
        else:
            self._say(f"{what} was not sent: {self._what} is still under way.", is_error=True)

    def _succeeded(self, result: object) -> None:
        self._say(f"{self._what}: {'done' if result is None else result}")

    def _failed(self, cause: str) -> None:
        self._say(f"{self._what} failed. {cause}", is_error=True)

    def _say(self, text: str, *, is_error: bool = False) -> None:
        self.setStyleSheet("color: #c62828; font-weight: bold" if is_error else "")
        self.setText(text)


class _SentByRequest:
    """Takes the place of a Taurus input's own way of writing, which blocks the window."""

    send: Callable[[], None]

    def writeValue(self, forceApply: bool = False) -> None:
        self.send()


class _Choice(_SentByRequest, TaurusValueComboBox):  # type: ignore[misc]
    def setValue(self, value: Any) -> None:
        is_label = isinstance(value, str) or value is None
        self.setCurrentIndex(self.findText(value or "") if is_label else int(magnitude(value)))

    def entered(self) -> object:
        return self.currentIndex()

    def wheelEvent(self, event: Any) -> None:
        event.ignore()  # Scrolling the page must not change a choice.


class _Switch(_SentByRequest, TaurusValueCheckBox):  # type: ignore[misc]
    def entered(self) -> object:
        return self.isChecked()


class _Entry(_SentByRequest, TaurusValueLineEdit):  # type: ignore[misc]
    def __init__(self, item: Item) -> None:
        self._item = item
        self._shown: tuple[str, Any] = ("", None)
        super().__init__()

    def entered(self) -> object:
        return self.text()

    def getValue(self) -> Any:
        """Digits that the format leaves out must not mark the field as edited."""
        text, value = self._shown
        return value if self.text() == text else super().getValue()

    def updateStyle(self) -> None:
        if self._item.is_scalar:  # Taurus's check against the alarm limits fails on a list.
            super().updateStyle()

    def keyPressEvent(self, event: Any) -> None:
        # Taurus ignores Enter on a value out of range; the operator should hear why.
        if event.key() in (Qt.Qt.Key_Return, Qt.Qt.Key_Enter):
            self.send()
        else:
            super().keyPressEvent(event)

    def setValue(self, value: Any) -> None:
        self._shown = "" if value is None else self.displayValue(value), value
        self.setText(self._shown[0])

    def displayValue(self, value: Any, **_: Any) -> str:
        return formatted(self._item, value, with_unit=False)


def writer(item: Item, device: Metadata, sender: Sender) -> tuple[Any, Any]:
    """An input for the attribute, and its button."""
    widget: Any
    if item.info.enum_labels:
        widget = _Choice()
        widget.setValueNames([(label, label) for label in item.info.enum_labels])
    elif item.info.data_type == tango.DevBoolean:
        widget = _Switch()
        widget.setShowText(False)
    else:
        widget = _Entry(item)

    def send() -> None:
        entered = widget.entered()

        def write() -> None:
            is_text = isinstance(entered, str)
            value = parse(entered, item.info.data_type, item.is_scalar) if is_text else entered
            device.proxy.write_attribute(item.name, value)

        sender.send(f"Set {item.info.label}", item.confirm, write)

    widget.send = send
    widget.setObjectName(f"{item.name} input")
    attach(widget, item.model)
    return widget, _button("Set", f"{item.name} button", send)


def command_widgets(command: Command, device: Metadata, sender: Sender) -> list[Any]:
    """A button, and a field if the command takes an argument."""
    name, kind = command.info.cmd_name, command.info.in_type
    hint = command.info.in_type_desc.rpartition("Takes ")[2].rstrip(".")
    entry = None if kind == tango.DevVoid else Qt.QLineEdit(placeholderText=hint)

    def run(text: str) -> object:
        arguments = [] if entry is None else [parse(text, kind, tango.is_scalar_type(kind))]
        return device.proxy.command_inout(name, *arguments)

    def send() -> None:
        sender.send(label_of(name), command.confirm, partial(run, entry.text() if entry else ""))

    widgets = [_button(label_of(name), f"{name} button", send), *filter(None, [entry])]
    for widget in widgets:
        widget.setToolTip(command.info.in_type_desc)
    return widgets


def parse(text: str, kind: Any, is_scalar: bool) -> Any:
    convert: Callable[[str], object] = str
    if tango.is_int_type(kind, True):
        convert = int
    elif tango.is_float_type(kind, True):
        convert = float
    try:
        if is_scalar:
            return convert(text)
        return [convert(word) for word in text.strip("[] ").replace(", ", " ").split()]
    except ValueError:
        number = "whole number" if convert is int else "number"
        wanted = f"a {number}" if is_scalar else f"{number}s with spaces between them"
        raise ValueError(f"{text!r} is not {wanted}.") from None


def _button(text: str, name: str, send: Callable[[], None]) -> Any:
    button = Qt.QPushButton(text, objectName=name)
    button.clicked.connect(lambda: send())
    return button
