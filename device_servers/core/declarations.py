"""How a Tango class declares its attributes, properties and commands."""

import functools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any

import tango
from tango.server import attribute, command, device_property

from protocols.codec import Codec
from protocols.command import upper_camel
from protocols.errors import InvalidValueError
from protocols.option import Option
from protocols.parameter import Parameter

_ARRAY_TYPES = {int: tango.DevLong64, float: tango.DevDouble, bool: bool, str: str}
_ENOUGH_DECIMALS = 15
"""For any value, because Taurus takes two numbers within 1e-15 for equal."""


class Exposed(attribute):  # type: ignore[misc]
    """An attribute whose type, unit, limits and description come from `parameter`.

    `poll_ms` is the default polling period. The rest is for panels: `main` marks the
    instrument's main reading, `group` is a heading, `versus` names the attribute against which
    this spectrum is plotted, and `confirm` is a question to ask before writing.
    `configuration` overrides arguments of `tango.server.attribute`; None removes one.
    """

    def __init__(
        self,
        parameter: Parameter[Any],
        *,
        poll_ms: int | None = None,
        expert: bool | None = None,
        main: bool | None = None,
        group: str = "",
        versus: str = "",
        confirm: str | None = None,
        **configuration: Any,
    ) -> None:
        self.parameter = parameter
        self.poll_ms = round(1000 * parameter.period) if poll_ms is None else poll_ms
        self.expert = bool(parameter.expert if expert is None else expert)
        self.main = parameter.main if main is None else main
        self.group = group or parameter.group
        self.versus = versus or (upper_camel(parameter.versus.name) if parameter.versus else "")
        self.confirm = parameter.confirm if confirm is None else confirm
        value_type = parameter.codec.value_type
        self.choices: list[Enum] = list(value_type) if issubclass(value_type, Enum) else []
        merged = _derive_configuration(parameter, self.choices) | configuration
        self.configuration = {key: value for key, value in merged.items() if value is not None}
        self.display = _derive_display(parameter)

        def read(device: Any) -> Any:
            return device.read_exposed(self)

        def write(device: Any, value: Any) -> None:
            device.write_exposed(self, value)

        super().__init__(
            fget=read,
            **({"fset": write, "access": tango.READ_WRITE} if parameter.writable else {}),
            display_level=tango.DispLevel.EXPERT if self.expert else tango.DispLevel.OPERATOR,
            green_mode=False,
            **self.configuration,
        )

    def __set_name__(self, owner: type, name: str) -> None:
        if "label" not in self.configuration:
            self.att_prop.set_label(label_of(name))

    def to_tango(self, value: Any) -> Any:
        if self.choices:
            return self.choices.index(value)
        return list(value) if isinstance(value, tuple) else value

    def from_tango(self, value: Any) -> Any:
        if self.choices:
            return self.choices[value]
        return value.tolist() if hasattr(value, "tolist") else value


expose = Exposed


class Configured(device_property):  # type: ignore[misc]
    """A device property that sets a driver's option. Made by `configure`."""

    def __init__(self, option: Option[Any], doc: str) -> None:
        # Taken as text: a failed conversion inside PyTango would end the whole server.
        super().__init__(dtype=(str,), doc=doc)
        self.option_name = option.name


def configure(option: Option[Any], doc: str = "") -> Configured:
    """A device property for `option`, or for a subclass's option of the same name."""
    default = "" if option.default in (None, "", ()) else f" Default: {option.default}."
    return Configured(option, doc or f"{option.doc}. Allowed: {option.form.allowed}.{default}")


@dataclass(frozen=True)
class Action:
    """What `action` knows of a command."""

    doc: str
    expert: bool
    acts: bool
    confirm: str
    changes: tuple[Parameter[Any], ...] | None


def action(
    *,
    changes: tuple[Parameter[Any], ...] | None = (),
    acts: bool = True,
    expert: bool = False,
    confirm: str = "",
    **signature: Any,
) -> Callable[[Callable[..., Any]], Any]:
    """Make a method a Tango command. Its docstring is the description.

    `changes` names the parameters to publish anew afterwards; None means all. `acts=False`
    marks one that only reads, and so works under ReadOnly. A panel asks `confirm` first.
    `signature` goes to `tango.server.command`: dtype_in, doc_in, dtype_out, doc_out.
    """

    def decorate(method: Callable[..., Any]) -> Any:
        doc = " ".join((method.__doc__ or "").split())
        declared = Action(doc, expert, acts, confirm, changes)

        @functools.wraps(method)
        def run(device: Any, *arguments: Any) -> Any:
            plain = [each.tolist() if hasattr(each, "tolist") else each for each in arguments]
            return device.run_action(method.__name__, declared, lambda: method(device, *plain))

        arguments = {"dtype_in": None, "dtype_out": None, "doc_out": "Nothing"} | signature
        # Tango has no description for a command, so clients find it with the argument's.
        arguments["doc_in"] = f"{doc} {signature.get('doc_in', '')}".strip()
        level = tango.DispLevel.EXPERT if expert else tango.DispLevel.OPERATOR
        made = command(run, display_level=level, **arguments)
        made.action = declared
        return made

    return decorate


def pair(numbers: list[Any], meaning: str) -> tuple[Any, Any]:
    """A command's two arguments, which Tango can only pass as one array."""
    if len(numbers) != 2:
        raise InvalidValueError(f"Give two numbers, [{meaning}], not {len(numbers)}.")
    return numbers[0], numbers[1]


def _derive_configuration(parameter: Parameter[Any], choices: list[Enum]) -> dict[str, Any]:
    codec = parameter.codec
    found: dict[str, Any] = {"doc": f"{parameter.doc}.", "dtype": codec.value_type}
    if parameter.unit:
        found["unit"] = parameter.unit
    if choices:
        found |= {"dtype": tango.DevEnum, "enum_labels": [choice.name for choice in choices]}
    elif codec.max_length:
        found |= {"dtype": (_ARRAY_TYPES[codec.value_type],), "max_dim_x": codec.max_length}
    if codec.value_type is int:
        found |= {"format": "%d", "abs_change": 1, "archive_abs_change": 1}
    elif codec.value_type is float and codec.resolution:
        half_step = codec.resolution / 2  # A whole step can fall short in floating point.
        found |= {"abs_change": half_step, "archive_abs_change": half_step}
    elif codec.value_type is float:
        found |= {"rel_change": 0.001, "archive_rel_change": 0.001}
    if codec.value_type is float:
        found["format"] = _tango_format(parameter)
    if isinstance(parameter.limits, tuple):
        low, high = parameter.limits
        # Tango's own refusal of a value does not give the range, so the description does.
        found["doc"] += f" Range: {low:.10g} to {high:.10g}."
        if parameter.writable:
            found |= {"min_value": low, "max_value": high}
    return found


def _tango_format(parameter: Parameter[Any]) -> str:
    """A float's format, with enough decimals for Taurus.

    Taurus prints as many fixed decimals as the format's precision, whatever its letter. If that
    rounds a set value, the field counts as edited, and Apply writes the rounded number.
    """
    codec = parameter.codec
    if parameter.writable:
        return f"%.{_ENOUGH_DECIMALS}g" if codec.decimals is None else f"%.{codec.decimals}f"
    if codec.decades:
        digits, smallest = codec.decades
        return f"%.{_decimals_to_show(smallest) + digits - 1}g"
    return _short_format(codec)


def _short_format(codec: Codec[Any]) -> str:
    """Only the digits that mean something to an operator."""
    if codec.decades:
        return f"%.{codec.decades.digits - 1}e"
    return f"%.{_decimals_to_show(codec.resolution)}f" if codec.resolution else "%.6g"


def _decimals_to_show(value: float) -> int:
    """The decimal place of the value's first digit."""
    return max(0, math.ceil(-math.log10(value) - 1e-9))


def _derive_display(parameter: Parameter[Any]) -> dict[str, Any]:
    """How our own clients show a float, where its Tango format does not say so."""
    codec = parameter.codec
    if codec.value_type is not float:
        return {}
    short, full = _short_format(codec), _tango_format(parameter)
    if short == full:
        return {}
    return {"format": short, "instead_of": full, "logarithmic": codec.decades is not None}


def label_of(name: str) -> str:
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z][a-z]*|\d+", name)
    return " ".join([words[0], *(word if word.isupper() else word.lower() for word in words[1:])])
