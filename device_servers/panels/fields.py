"""The small widgets that inputs and commands are made of."""

from collections.abc import Callable
from typing import Any

from taurus.external.qt import Qt

from device_servers.panels.texts import range_text
from protocols.errors import InvalidValueError
from protocols.parameter import Limits
from protocols.typed_values import Expected, parse_value

_EDITED = "background: #fff59d; color: black"


class Entry(Qt.QLineEdit):  # type: ignore[misc]
    edited = Qt.pyqtSignal()

    def __init__(self) -> None:
        super().__init__(alignment=Qt.Qt.AlignRight)
        self.textEdited.connect(self.edited)

    def mark(self, *, is_edited: bool) -> None:
        self.setStyleSheet(f"QLineEdit {{ {_EDITED} }}" if is_edited else "")


class Choice(Qt.QComboBox):  # type: ignore[misc]
    """A drop-down that is used like an `Entry`."""

    edited = Qt.pyqtSignal()

    def __init__(self, labels: tuple[str, ...]) -> None:
        super().__init__(focusPolicy=Qt.Qt.StrongFocus)
        self.addItems(labels)
        self.setCurrentIndex(-1)
        self.view().setMinimumWidth(self.view().sizeHintForColumn(0) + 24)
        self.activated.connect(self.edited)

    def text(self) -> str:
        return str(self.currentText())

    def setText(self, text: str) -> None:
        self.setCurrentIndex(self.findText(text))

    def mark(self, *, is_edited: bool) -> None:
        self.setStyleSheet(f"QComboBox {{ {_EDITED} }}" if is_edited else "")

    def wheelEvent(self, event: Any) -> None:
        event.ignore()  # Scrolling the page must not change a choice.


def field_for(expected: Expected, name: str) -> Any:
    labels = ("no", "yes") if expected.value_type is bool else expected.choices
    field = Choice(labels) if labels and not expected.is_sequence else Entry()
    field.setObjectName(name)
    return field


def value_in(text: str, expected: Expected, limits: Limits | None = None) -> Any:
    """What was typed or chosen. Raises InvalidValueError."""
    if not text.strip():
        raise InvalidValueError(f"Give a value for {expected.label}.")
    value = parse_value(text, expected)
    for each in value if expected.is_sequence else [value]:
        if limits and not limits[0] <= each <= limits[1]:
            span = range_text(limits, expected.unit)
            raise InvalidValueError(f"{each} is outside the range of {expected.label}, {span}.")
    return value


def button(text: str, name: str, click: Callable[[], None], width: int = 0) -> Any:
    made = Qt.QPushButton(text, objectName=name, autoDefault=False)
    made.clicked.connect(lambda: click())
    if width:
        made.setFixedWidth(width)
    return made


def label(text: str, **properties: Any) -> Any:
    return Qt.QLabel(text, textFormat=Qt.Qt.PlainText, **properties)


def hint(text: str = "", **properties: Any) -> Any:
    return label(text, styleSheet="QLabel { color: #555; font-size: 8pt }", **properties)


def row(*cells: Any) -> Any:
    """Each cell is a widget, a widget and its stretch, or None for empty space."""
    layout = Qt.QHBoxLayout()
    layout.setContentsMargins(0, 0, 0, 0)
    for cell in cells:
        if cell is None:
            layout.addStretch(1)
        else:
            layout.addWidget(*(cell if isinstance(cell, tuple) else (cell,)))
    return layout
