"""What every front end and tool knows of an instrument, made from its driver."""

import functools
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from enum import Enum
from typing import Any, Generic, TypeVar

from protocols.codec import Codec
from protocols.command import Argument, Command, command_of, commands_of, upper_camel
from protocols.driver import Driver
from protocols.errors import ConfigurationError, InstrumentError
from protocols.option import Option
from protocols.parameter import Kind, Limits, Parameter

DESCRIPTION_FORMAT = 1


class Value:
    """A parameter under the name by which it is offered. A Tango class may override the rest."""

    def __init__(self, name: str, parameter: Parameter[Any]) -> None:
        self.name, self.parameter = name, parameter
        self.poll_ms = round(1000 * parameter.period)
        self.main, self.confirm, self.unit = parameter.main, parameter.confirm, parameter.unit
        self.expert, self.group = bool(parameter.hints["expert"]), parameter.hints["group"]
        self.versus = _name_of(parameter.hints["versus"])
        self.shown_as = short_format(parameter.codec)
        value_type = parameter.codec.value_type
        self.choices: list[Enum] = list(value_type) if issubclass(value_type, Enum) else []

    def description(self) -> dict[str, Any]:
        parameter, codec, hints = self.parameter, self.parameter.codec, self.parameter.hints
        presets = hints["presets"]
        optional = {
            "operating": hints["operating"],
            "streamed": parameter.streamed or None,
            "compared": parameter.compared,
            "step": hints["step"] or None,
            "threshold_of": _name_of(hints["threshold_of"]) or None,
            "presets": presets and vars(presets) | {"of": _name_of(presets.of)},
            "length": codec.max_length,
            "format": self.shown_as or None,
            "exact": _exact_format(codec) if parameter.writable else None,
        }
        return {
            "kind": parameter.kind.name,
            "group": self.group,
            "versus": self.versus,
            "confirm": self.confirm,
            "writable": parameter.writable,
            **_type_of(codec.value_type, self.unit),
            **{key: value for key, value in optional.items() if value is not None},
        }


V = TypeVar("V", bound=Value)


class Catalog(Generic[V]):
    """Everything is listed under the name by which clients know it."""

    def __init__(
        self,
        name: str,
        driver_class: type[Driver],
        attributes: dict[str, V],
        options: dict[str, Option[Any]],
        commands: dict[str, Command],
    ) -> None:
        self.name, self.driver_class = name, driver_class
        self.attributes, self.options, self.commands = attributes, options, commands
        self.properties = {name: each for name, each in options.items() if not each.kept}
        """The options that users set."""
        self.by_lower_name = {name.lower(): each for name, each in attributes.items()}
        self.by_parameter: dict[Parameter[Any], list[V]] = {}
        for value in attributes.values():
            self.by_parameter.setdefault(value.parameter, []).append(value)
        by_command = {command_of(method): method for method in commands_of(driver_class).values()}
        self.methods: dict[str, Callable[..., Any]] = {
            name: by_command[each] for name, each in commands.items() if each in by_command
        }
        """The driver's method for each command, unless only a Tango class has it."""

    @staticmethod
    def of(name: str, driver_class: type[Driver]) -> "Catalog[Value]":
        """All that the driver declares, with what every driver has at the end."""
        parameters = driver_class.declared(Parameter)
        keys = sorted(parameters, key=lambda key: key in vars(Driver))
        commands = filter(None, map(command_of, commands_of(driver_class).values()))
        return Catalog(
            name,
            driver_class,
            {upper_camel(key): Value(upper_camel(key), parameters[key]) for key in keys},
            {upper_camel(key): each for key, each in driver_class.declared(Option).items()},
            {each.name: each for each in commands},
        )

    def with_all_of_driver(self) -> "Catalog[Value]":
        """Each of the driver's parameters and commands once, as this catalog has it if it does."""
        whole = Catalog.of(self.name, self.driver_class)
        values = (self.by_parameter.get(v.parameter, [v])[0] for v in whole.attributes.values())
        attributes = {value.name: value for value in values}
        return Catalog(self.name, self.driver_class, attributes, self.options, whole.commands)

    @functools.cached_property
    def from_instrument(self) -> list[V]:
        """The values that need the link."""
        return self.of_kind(*set(Kind) - {Kind.DIAGNOSTIC})

    @property
    def main_attribute(self) -> str:
        return next((name for name, value in self.attributes.items() if value.main), "")

    def of_kind(self, *kinds: Kind) -> list[V]:
        return [each for each in self.attributes.values() if each.parameter.kind in kinds]

    def new_driver(self, name: str, properties: Mapping[str, object], label: str = "") -> Driver:
        """Not connected yet. ConfigurationError names every wrong property, after `label`."""
        mistakes = []
        for key, option in self.options.items():
            try:
                option.parse(properties.get(key), label + key)
            except ConfigurationError as error:
                mistakes.append(str(error))
        if mistakes:
            raise ConfigurationError(" ".join(mistakes))
        options: dict[str, Any] = {self.options[key].name: t for key, t in properties.items()}
        return self.driver_class(name=name, **options)

    def ranges(self, driver: Driver) -> dict[str, Limits]:
        """Those that depend on the model or on other settings. It may ask the instrument."""
        driver.require_link()
        found = {}
        for name, value in self.attributes.items():
            if callable(limits := value.parameter.limits):
                with suppress(InstrumentError):  # The model lacks it, or is too busy to say.
                    found[name] = limits(driver)
        return found

    def description(self, driver: Driver | None = None) -> dict[str, Any]:
        """What `Describe` gives, over Tango and over EPICS. It sends nothing to `driver`."""
        return {
            "format": DESCRIPTION_FORMAT,
            "class": self.name,
            "main": self.main_attribute,
            "samples_subscribed": True,
            "attributes": {name: each.description() for name, each in self.attributes.items()},
            "commands": {name: _command(each) for name, each in self.commands.items()},
            **({"refused": refused} if driver and (refused := self._refused(driver)) else {}),
            **({"stream": stream} if (stream := self._stream()) else {}),
        }

    def _refused(self, driver: Driver) -> dict[str, str]:
        """Why each value cannot be written, if the device's configuration rules that out."""
        found = {}
        for name, value in self.attributes.items():
            try:
                if value.parameter.writable:
                    driver.require_writable(value.parameter)
            except InstrumentError as error:
                found[name] = str(error)
        return found

    def _stream(self) -> dict[str, Any] | None:
        if not (stream := self.driver_class.stream):
            return None
        names: dict[object, str] = {p: values[0].name for p, values in self.by_parameter.items()}
        names |= {method: name for name, method in self.methods.items()}
        described: dict[str, Any] = {
            key: names.get(part) for key, part in vars(stream).items() if key != "columns"
        }
        described["columns"] = [
            {"field": field, "series": names[series], "value": names.get(value, names[series])}
            for field, series, value in stream.columns
            if series in names
        ]
        return described if all(described.values()) else None  # A Tango class may leave it out.


def short_format(codec: Codec[Any]) -> str:
    """The printf format with only the digits that mean something to an operator."""
    if codec.value_type is not float:
        return "%d" if codec.value_type is int else ""
    if codec.decades:
        return f"%.{codec.decades.digits - 1}e"
    return f"%.{first_decimal(codec.resolution)}f" if codec.resolution else "%.6g"


def first_decimal(value: float) -> int:
    """The decimal place of the value's first digit."""
    return max(0, math.ceil(-math.log10(value) - 1e-9))


def _exact_format(codec: Codec[Any]) -> str | None:
    """The printf format that tells the instrument's steps apart."""
    if codec.decades:
        return short_format(codec)
    is_rounded = codec.value_type is float and codec.decimals is not None
    return f"%.{codec.decimals}f" if is_rounded else None


def _name_of(parameter: Parameter[Any] | None) -> str:
    return upper_camel(parameter.name) if parameter else ""


def _type_of(value_type: type, unit: str) -> dict[str, Any]:
    choices = list(value_type.__members__) if issubclass(value_type, Enum) else []
    return {"type": "str" if choices else value_type.__name__, "unit": unit, "choices": choices}


def _command(command: Command) -> dict[str, Any]:
    optional = {
        "arguments": list(map(_argument, command.arguments)),
        "in_steps": command.in_steps,
        "returns": list(map(_argument, command.returns)),
        "caption": command.caption,
        "group": command.group,
    }
    always = {"doc": command.doc, "acts": command.acts, "confirm": command.confirm}
    return always | {key: value for key, value in optional.items() if value}


def _argument(argument: Argument) -> dict[str, Any]:
    return {
        "label": argument.label,
        "limits": argument.limits,
        **_type_of(argument.value_type, argument.unit),
        **({"name": upper_camel(argument.name)} if argument.name else {}),
        **({"length": argument.max_length} if argument.max_length else {}),
    }
