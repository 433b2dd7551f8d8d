"""Widgets that run a command."""

from collections.abc import Sequence
from typing import Any

from taurus.external.qt import Qt

from device_servers.client import pending
from device_servers.panels.context import Context
from device_servers.panels.displays import tooltip
from device_servers.panels.fields import Entry, button, field_for, hint, label, value_in
from device_servers.panels.metadata import Command
from device_servers.panels.sender import Action
from device_servers.panels.texts import range_text, with_unit
from protocols.errors import InvalidValueError


class CommandForm(Qt.QWidget):  # type: ignore[misc]
    """A command's button, after a labelled field for each of its arguments."""

    def __init__(self, command: Command, context: Context) -> None:
        super().__init__(toolTip=tooltip(command.described["doc"]))
        self._command, self._context = command, context
        self._fields: list[Any] = []
        grid = Qt.QGridLayout(self)
        grid.setVerticalSpacing(2)
        grid.setContentsMargins(0, 0, 0, 0)
        for column, (expected, limits) in enumerate(command.arguments):
            field = field_for(expected, f"{command.name} argument {column + 1}")
            if isinstance(field, Entry) and len(command.arguments) == 1:
                field.returnPressed.connect(self._send)
            self._fields.append(field)
            name = expected.label[:1].upper() + expected.label[1:]
            grid.addWidget(label(name, wordWrap=True), 0, column, Qt.Qt.AlignBottom)
            grid.addWidget(field, 1, column)
            grid.addWidget(hint(range_text(limits, expected.unit)), 2, column)
            grid.setColumnStretch(column, 1)
        run = button(command.caption, f"{command.name} button", self._send)
        if self._fields:
            run.setMinimumWidth(max(200, run.sizeHint().width()))
        grid.addWidget(run, 1, len(self._fields))

    def _send(self) -> None:
        command, arguments = self._command, self._command.arguments
        try:
            if command.operation.refusal:
                raise InvalidValueError(command.operation.refusal)
            values = [
                value_in(field.text(), *argument)
                for field, argument in zip(self._fields, arguments, strict=True)
            ]
        except InvalidValueError as error:
            self._context.sender.refuse(error)
            return
        given = ", ".join(
            _said(expected.label if "arguments" in command.described else "", value, expected.unit)
            for value, (expected, _) in zip(values, arguments, strict=True)
        )
        what = f"{command.caption} ({given})" if given else command.caption
        self._context.sender.send(command_action(command, self._context, what, values))


def command_action(command: Command, context: Context, what: str, values: Sequence[Any]) -> Action:
    return Action(
        what,
        lambda: pending.call(context.device.client, command.name, values),
        command.operation.confirm,
        acts=command.operation.acts,
        report=lambda result: "done." if result is None else _result_text(command, result),
    )


def _result_text(command: Command, result: Any) -> str:
    returns = command.described.get("returns")
    if not returns:
        return str(result)
    values = [result]
    if len(returns) > 1:  # Tango passes the numbers first, and mixed types in two arrays.
        returns = sorted(returns, key=lambda each: each["type"] == "str")
        values = [*result[0], *result[1]] if isinstance(result[0], list) else result
    pairs = zip(returns, values, strict=True)
    return ", ".join(_said(each["label"], value, each["unit"]) for each, value in pairs)


def _said(name: str, value: Any, unit: str) -> str:
    items = value if isinstance(value, list) else [value]
    words = (f"{each:.10g}" if isinstance(each, float) else str(each) for each in items)
    return with_unit(f"{name} {' '.join(words)}", unit)
