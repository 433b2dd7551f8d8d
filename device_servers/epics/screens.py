"""Phoebus screens, made from the declarations. They are plain XML, so this needs no EPICS."""

from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from device_servers.epics.plan import READBACK, DevicePlan, argument_name, has_states, result_names
from protocols.catalog import Value
from protocols.codec import Codec
from protocols.command import Command

_INDEX, _SETTING = "index.bob", "setting.bob"
_MARGIN, _ROW, _HEIGHT = 10, 28, 24
_LABEL, _VALUE, _CONTROL = ((_MARGIN + 230 * column, 220) for column in range(3))
"""Each column's left edge and width."""
_WIDE = (_VALUE[0], 450)
_WIDTH = sum(_WIDE) + _MARGIN
_TAB_BAR, _HEADER_LINES = 30, 3
_DEFAULT, _EXPONENTIAL, _TEXT = 0, 2, 6
"""Phoebus's formats."""


def screens_of(plans: Sequence[DevicePlan]) -> dict[str, bytes]:
    """By file name: an index, a screen for each device, and one on which a setting is entered."""
    index, setting = _Page.display("Instruments"), _Page.display("$(RECORD)")
    pages = {_INDEX: index, _SETTING: setting}
    for plan in plans:
        file = plan.name.lower().replace("/", "~") + ".bob"
        pages[file] = _device(plan)
        index.button(_LABEL, plan.name, "open_display", file=file, target="tab")
        index.add("textupdate", _VALUE, pv_name=plan.prefix + "State")
        index.add("label", _CONTROL, text=plan.catalog.name)
        index.next_row()
    setting.add("label", _LABEL, text="$(RECORD)")
    setting.add("textupdate", _VALUE, pv_name="$(RECORD)" + READBACK)
    setting.add("textentry", _CONTROL, pv_name="$(RECORD)")
    setting.next_row()
    return {file: page.as_file() for file, page in pages.items()}


class _Page:
    """A display or a tab, which is filled row by row."""

    def __init__(self, element: Element) -> None:
        self.element, self.top = element, _MARGIN

    @classmethod
    def display(cls, name: str) -> "_Page":
        return cls(_filled(Element("display", version="2.0.0"), name=name, width=_WIDTH))

    def add(self, kind: str, column: tuple[int, int], **properties: object) -> Element:
        version = "3.0.0" if kind in ("action_button", "textentry") else "2.0.0"
        widget = SubElement(self.element, "widget", type=kind, version=version)
        place = {"x": column[0], "y": self.top, "width": column[1], "height": _HEIGHT}
        return _filled(widget, name=f"{kind} {len(self.element)}", **place | properties)

    def button(
        self, column: tuple[int, int], text: str, kind: str, question: str = "", **details: object
    ) -> Element:
        """Returns its action. The button takes the action's record, and so shows write access."""
        button = self.add("action_button", column, text=text, **_asking(question))
        if "pv_name" in details:
            _filled(button, pv_name=details["pv_name"])
        action = SubElement(SubElement(button, "actions"), "action", type=kind)
        return _filled(action, description=text, **details)

    def next_row(self, rows: int = 1) -> None:
        self.top += rows * _ROW

    def as_file(self) -> bytes:
        ElementTree.indent(_filled(self.element, height=self.top + _MARGIN))
        return bytes(ElementTree.tostring(self.element, "UTF-8", xml_declaration=True))


def _device(plan: DevicePlan) -> _Page:
    page = _Page.display(plan.name)
    page.add("label", _LABEL, text=plan.name)
    page.add("textupdate", _VALUE, pv_name=plan.prefix + "State")
    page.next_row()
    for name in ("Status", "WriteError"):
        page.add("label", _LABEL, text=name)
        height = _HEADER_LINES * _HEIGHT
        page.add("textupdate", _WIDE, pv_name=plan.prefix + name, format=_TEXT, height=height)
        page.next_row(_HEADER_LINES)
    tabs, groups = Element("tabs"), dict[str, _Page]()

    def tab(name: str) -> _Page:
        if name not in groups:
            groups[name] = _Page(
                SubElement(_filled(SubElement(tabs, "tab"), name=name), "children")
            )
        return groups[name]

    for value in sorted(plan.catalog.attributes.values(), key=lambda v: (not v.main, v.expert)):
        _value(tab(value.group), plan.prefix, value)
    for command in plan.catalog.commands.values():
        group = command.group or ("Expert commands" if command.expert else "Commands")
        _command(tab(group), plan.prefix, command)
    height = _TAB_BAR + _MARGIN + max(each.top for each in groups.values())
    page.add("tabs", (0, _WIDTH), height=height).append(tabs)
    page.top += height
    return page


def _value(page: _Page, prefix: str, value: Value) -> None:
    parameter, record = value.parameter, prefix + value.name
    codec = parameter.codec
    page.add("label", _LABEL, text=value.name, tooltip=parameter.doc)
    readback = record + READBACK * parameter.writable
    page.add("textupdate", _VALUE, pv_name=readback, **_format(codec))
    if parameter.writable and value.confirm and not has_states(codec):  # An entry cannot ask.
        action = page.button(
            _CONTROL, "Change...", "open_display", value.confirm, file=_SETTING, target="window"
        )
        _filled(SubElement(action, "macros"), RECORD=record)
    elif parameter.writable:
        _entry(page, record, codec, value.confirm)
    page.next_row()


def _command(page: _Page, prefix: str, command: Command) -> None:
    page.add("label", _LABEL, text=command.name, tooltip=command.doc)
    for each in command.arguments:
        page.add("label", _VALUE, text=each.label)
        _entry(page, prefix + argument_name(command, each), Codec(each.value_type))
        page.next_row()
    caption, record = command.caption or command.name, prefix + command.name
    page.button(_CONTROL, caption, "write_pv", command.confirm, pv_name=record, value=1)
    page.next_row()
    for name, each in zip(result_names(command), command.returns, strict=True):
        page.add("label", _VALUE, text=each.label)
        page.add("textupdate", _CONTROL, pv_name=prefix + name, **_format(Codec(each.value_type)))
        page.next_row()


def _entry(page: _Page, record: str, codec: Codec[Any], question: str = "") -> None:
    if has_states(codec):
        page.add("combo", _CONTROL, pv_name=record, **_asking(question))
    else:
        page.add("textentry", _CONTROL, pv_name=record, **_format(codec))


def _format(codec: Codec[Any]) -> dict[str, int]:
    if codec.decades:
        return {"format": _EXPONENTIAL, "precision": codec.decades.digits - 1}
    is_text = not has_states(codec) and codec.value_type not in (int, float, bool)
    return {"format": _TEXT if is_text else _DEFAULT}


def _asking(question: str) -> dict[str, str]:
    return {"show_confirm_dialog": "true", "confirm_message": question} if question else {}


def _filled(element: Element, **properties: object) -> Element:
    for name, value in properties.items():
        SubElement(element, name).text = str(value)
    return element
