"""Lays out attributes and commands in boxes, and the boxes on a page."""

from collections.abc import Sequence
from typing import Any

from taurus.external.qt import Qt

from device_servers.panels.commands import CommandForm
from device_servers.panels.context import Context
from device_servers.panels.displays import tooltip
from device_servers.panels.fields import label, row
from device_servers.panels.inputs import Input, Stepper
from device_servers.panels.metadata import Command, Item

Member = Item | Command
_WIDTHS = (152, 142, 106, 42, 104)
"""Of the name, the value, the input, its button and its range."""
_GAP = 6


def boxes(members: Sequence[Member], context: Context) -> list[Any]:
    """One box for each group."""
    return [
        _box(group, [each for each in members if each.group == group], context)
        for group in dict.fromkeys(each.group for each in members)
    ]


def page(widgets: Sequence[Any], columns: int = 1) -> Any:
    """Each widget goes to the column that is shortest so far."""
    content = Qt.QWidget()
    layout = Qt.QHBoxLayout(content)
    layout.setContentsMargins(6, 4, 6, 4)
    heights = {Qt.QVBoxLayout(): 0 for _ in range(columns)}
    for widget in widgets:
        shortest = min(heights, key=heights.__getitem__)
        shortest.addWidget(widget)
        heights[shortest] += widget.sizeHint().height()
    for column in heights:
        column.addStretch()
        layout.addLayout(column, 1)
    scroller = Qt.QScrollArea(widgetResizable=True, frameShape=Qt.QFrame.NoFrame)
    scroller.setWidget(content)
    return scroller


def _box(title: str, members: list[Member], context: Context) -> Any:
    box = Qt.QGroupBox(title)
    grid = Qt.QGridLayout(box)
    grid.setVerticalSpacing(4)
    items = [each for each in members if isinstance(each, Item)]
    for column, width in enumerate(_WIDTHS if items else ()):
        grid.setColumnMinimumWidth(column, width + _GAP)
    grid.setHorizontalSpacing(0)  # Qt leaves it out beside an empty column, which shifts the rest.
    grid.setColumnStretch(1, 1)
    for item in items:
        _add_item(grid, item, context)
    commands = [each for each in members if isinstance(each, Command)]
    plain = [CommandForm(each, context) for each in commands if not each.arguments]
    abreast = 4 if all(len(each.caption) < 19 for each in commands if not each.arguments) else 2
    lines = [plain[n : n + abreast] for n in range(0, len(plain), abreast)]
    for forms in lines + [[CommandForm(each, context)] for each in commands if each.arguments]:
        layout = row(*((form, 1) for form in forms))
        layout.setSpacing(2 * _GAP)
        layout.setContentsMargins(0, 2, 0, 2)
        grid.addLayout(layout, grid.rowCount(), 0, 1, len(_WIDTHS))
    return box


def _add_item(grid: Any, item: Item, context: Context) -> None:
    line = grid.rowCount()
    name = label(item.label, wordWrap=True, toolTip=tooltip(item.info.description))
    name.setFixedSize(_WIDTHS[0], name.heightForWidth(_WIDTHS[0]))
    grid.addWidget(name, line, 0)
    reading = context.reading(item)
    if item.is_prose and not item.is_scalar:  # Lines of a log.
        reading.setFont(Qt.QFont("monospace", 8))
        reading.setAlignment(Qt.Qt.AlignLeft)
        grid.addWidget(reading, line + 1, 0, 1, len(_WIDTHS))
    else:
        grid.addWidget(reading, line, 1, 1, 4 if item.is_prose or not item.is_scalar else 1)
    if not item.is_writable:
        return
    entry = Input(item, context)
    if item.is_scalar and item.expected.choices and entry.field.sizeHint().width() > _WIDTHS[2]:
        cells = row((entry.field, 1), entry.button)  # A choice has no range, so there is room.
        cells.setContentsMargins(_GAP, 0, 0, 0)
        cells.setSpacing(_GAP)
        grid.addLayout(cells, line, 2, 1, 3)
        return
    if item.is_scalar:
        entry.field.setFixedWidth(_WIDTHS[2])
        grid.addWidget(entry.field, line, 2, Qt.Qt.AlignRight)
    else:
        line += 1
        grid.addWidget(entry.field, line, 0, 1, 3)
    entry.range.setWordWrap(True)
    entry.range.setFixedWidth(_WIDTHS[4])
    grid.addWidget(entry.button, line, 3, Qt.Qt.AlignRight)
    grid.addWidget(entry.range, line, 4, Qt.Qt.AlignRight)
    if item.kind == "POSITION":
        grid.addWidget(Stepper(item, context), line + 1, 1, 1, 3)
