"""Stored positions as a table."""

from functools import partial
from typing import Any

import numpy as np
from taurus.external.qt import Qt

from device_servers.client import pending
from device_servers.panels.commands import command_action
from device_servers.panels.context import Context
from device_servers.panels.displays import look_of_value, tooltip
from device_servers.panels.fields import button, label
from device_servers.panels.inputs import position_at_rest
from device_servers.panels.metadata import Item
from device_servers.panels.plots import curves_of
from device_servers.panels.sender import Action
from device_servers.panels.texts import shown_text

_CELL = "QLabel { background: white; color: black; border-radius: 4px; padding: 1px 6px }"
_RIGHT = Qt.Qt.AlignRight | Qt.Qt.AlignVCenter


class PresetTable(Qt.QGroupBox):  # type: ignore[misc]
    """Where a curve converts the position, as steps to pF, each row also has that value."""

    def __init__(self, item: Item, context: Context) -> None:
        super().__init__(item.label, objectName=f"{item.name} table")
        declared, device = item.described["presets"], context.device
        self._item, self._context = item, context
        self._position = device.items[declared["of"]]
        self._go, self._store = (device.commands[declared[key]] for key in ("go", "store"))
        self._curve = next((c for c in curves_of(device) if c.at_x is self._position), None)
        columns = [self._position, *filter(None, [self._curve and self._curve.at_y])]
        grid = Qt.QGridLayout(self)
        grid.setVerticalSpacing(2)
        grid.addWidget(label("Index"), 0, 0)
        for column, each in enumerate(columns, 1):
            grid.addWidget(label(each.label, alignment=_RIGHT), 0, column)
            grid.setColumnStretch(column, 1)
        self._rows = [self._add_row(grid, n, columns) for n in range(item.info.max_dim_x)]
        self._notice = label("", wordWrap=True)
        grid.addWidget(self._notice, grid.rowCount(), 0, 1, -1)
        for each in (item, *(self._curve[:2] if self._curve else ())):
            context.feed(each).changed.connect(self._show)
        self._show()

    def _add_row(self, grid: Any, index: int, columns: list[Item]) -> list[Any]:
        name = f"{self._item.name} {index}"
        cells = [
            label("", objectName=f"{name} {each.name}", styleSheet=_CELL, alignment=_RIGHT)
            for each in columns
        ]
        buttons = [
            button("Go", f"{name} go", partial(self._go_to, index), 50),
            button("Store here", f"{name} store", partial(self._store_in, index), 96),
        ]
        buttons[1].setToolTip("Store the present position in this row. Nothing moves.")
        for column, widget in enumerate([label(str(index)), *cells, *buttons]):
            widget.setFixedHeight(22)
            grid.addWidget(widget, index + 1, column)
        return [*cells, *buttons]

    def _show(self) -> None:
        update = self._context.feed(self._item).latest
        stored = update.value if update and update.value else []
        self._notice.setVisible(not stored)
        if update and not stored:
            look = look_of_value(self._item, update)
            self._notice.setText(f"{self._item.label}: {look.text}")
            self._notice.setToolTip(tooltip(look.why))
        for index, widgets in enumerate(self._rows):
            texts = self._texts(stored[index]) if index < len(stored) else ("", "")
            for cell, text in zip(widgets[:-2], texts, strict=False):
                cell.setText(text)
            for widget in widgets:
                widget.setEnabled(index < len(stored))

    def _texts(self, position: float) -> tuple[str, str]:
        converted = ""
        if self._curve and self._curve.at_y:
            xs, ys = (self._context.feed(each).value for each in self._curve[:2])
            if xs and ys and len(xs) == len(ys) and xs[0] <= position <= xs[-1]:
                value = shown_text(self._curve.at_y, np.interp(position, xs, ys))
                converted = f"\N{ALMOST EQUAL TO} {value}"
        return shown_text(self._position, position), converted

    def _go_to(self, index: int) -> None:
        what = f"Go to stored position {index}"
        self._context.sender.send(command_action(self._go, self._context, what, [index]))

    def _store_in(self, index: int) -> None:
        client, position, command = self._context.device.client, self._position, self._store.name
        stored = []

        def store() -> pending.Pending:
            stored.append(position_at_rest(client, position))
            return pending.call(client, command, [index, *stored])

        def report(_: object) -> str:
            return f"done. It is now {shown_text(position, *stored)}."

        old = self._rows[index][0].text()
        what = f"Store the present position as {index}"
        question = f"This replaces the {position.label.lower()} {old}. Go on?"
        self._context.sender.send(Action(what, store, question, report=report))
