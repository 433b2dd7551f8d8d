"""Widgets that write an attribute. Only Enter or a button sends, and then only that one value."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

from taurus.external.qt import Qt

from device_servers.client import pending
from device_servers.client.base import Client
from device_servers.errors import ToolError
from device_servers.panels.context import Context
from device_servers.panels.feeds import Update
from device_servers.panels.fields import Entry, button, field_for, hint, row, value_in
from device_servers.panels.metadata import Item
from device_servers.panels.sender import Action
from device_servers.panels.texts import (
    configured_number,
    range_text,
    typed_text,
    unit_text,
    with_unit,
)
from protocols.errors import InvalidValueError, NotSupportedError
from protocols.parameter import Limits


class Input(Qt.QObject):  # type: ignore[misc]
    """A field, its Set button and its range. The field follows the set value until it is edited."""

    def __init__(self, item: Item, context: Context) -> None:
        self.field = field_for(item.expected, f"{item.name} input")
        super().__init__(self.field)
        self.button = button("Set", f"{item.name} button", self._send, 42)
        self.range = hint(objectName=f"{item.name} range")
        self._item, self._context, self._feed = item, context, context.feed(item)
        self._set_text, self._set_value = "", None
        self._is_edited = False
        self.field.edited.connect(self._note_edit)
        self.field.installEventFilter(self)
        self._feed.follow(self._show)
        self._feed.configured.connect(self._show_range)
        context.refresher.ranges_changed.connect(self._show_range)
        self._show_range()

    def eventFilter(self, _: Any, event: Any) -> bool:
        key = event.key() if event.type() == Qt.QEvent.KeyPress else None
        if key == Qt.Qt.Key_Escape and self._is_edited:
            self._revert()
        elif key not in (Qt.Qt.Key_Return, Qt.Qt.Key_Enter):
            return False
        elif not event.isAutoRepeat():
            self._send()
        return True

    def _show(self, update: Update) -> None:
        for widget in (self.field, self.button):
            widget.setEnabled(update.reason != NotSupportedError.reason)
        value = self._set_value = update.set_value
        self._set_text = "" if value is None else typed_text(self._item, value)
        if not self._is_edited and self.field.text() != self._set_text:
            self.field.setText(self._set_text)

    def _note_edit(self) -> None:
        self._is_edited = self.field.text() != self._set_text
        self.field.mark(is_edited=self._is_edited)

    def _revert(self) -> None:
        self.field.setText(self._set_text)
        self._note_edit()

    def _tango_limits(self) -> Limits | None:
        info = self._feed.info or self._item.info
        low, high = configured_number(info.min_value), configured_number(info.max_value)
        if low is None and high is None:
            return None
        return -math.inf if low is None else low, math.inf if high is None else high

    def _show_range(self) -> None:
        live = self._context.refresher.ranges.get(self._item.name)
        known = [each for each in (self._tango_limits(), live) if each]
        limits = (max(r[0] for r in known), min(r[1] for r in known)) if known else None
        self.range.setText(range_text(limits, self._item.info.unit, digits=7))

    def _send(self) -> None:
        item, text = self._item, self.field.text()
        try:
            # The server checks the ranges that can change, and names them in its refusal.
            value = value_in(text, item.expected, self._tango_limits())
        except InvalidValueError as error:
            self._context.sender.refuse(error)
            return
        if not self._is_edited:
            value = self._set_value  # With the digits that the format leaves out.

        def on_taken() -> None:
            if self.field.text() == text:
                self._revert()

        is_position = item.kind == "POSITION"
        said = f"{value:.10g}" if isinstance(value, float) else typed_text(item, value)
        self._context.sender.send(
            Action(
                f"Set {item.label} to {with_unit(said, item.info.unit)}",
                partial(pending.write, self._context.device.client, item.name, value),
                item.described["confirm"],
                position=item if is_position else None,
                on_taken=on_taken,
            )
        )


class Stepper(Qt.QWidget):  # type: ignore[misc]
    """Two buttons that move a position by the step between them."""

    def __init__(self, item: Item, context: Context) -> None:
        super().__init__()
        self._item, self._context = item, context
        self._step = Entry()
        self._step.setObjectName(f"{item.name} step")
        self._step.setText(f"{item.described.get('step', 1):g}")
        self._step.setFixedWidth(56)
        down = button("\N{MINUS SIGN}", f"{item.name} down", partial(self._move, -1), 36)
        up = button("+", f"{item.name} up", partial(self._move, 1), 36)
        caption = hint(f"Step in {unit}" if (unit := unit_text(item.info.unit)) else "Step")
        self.setLayout(row(None, caption, down, self._step, up))

    def _move(self, sign: int) -> None:
        item, client = self._item, self._context.device.client
        try:
            step = value_in(self._step.text(), replace(item.expected, label="the step"))
            if step <= 0:
                raise InvalidValueError("The step must be above 0.")
        except InvalidValueError as error:
            self._context.sender.refuse(error)
            return

        def move() -> pending.Pending:
            target = round(position_at_rest(client, item) + sign * step, 12)
            return pending.write(client, item.name, target)

        what = f"Move {item.label} by {with_unit(f'{sign * step:+.10g}', item.info.unit)}"
        self._context.sender.send(Action(what, move, item.described["confirm"], position=item))


def position_at_rest(client: Client, item: Item) -> Any:
    """Read afresh, because what is on the screen may be from before the last move."""
    (reading,) = client.read([item.name])
    if reading.quality == "CHANGING":
        raise ToolError("A move is under way. Wait until it has ended.")
    if reading.value is None:
        raise ToolError(f"{item.label} is not known. {reading.error}".strip())
    return reading.value
