"""Everything that one Tango class declares, for the core and for our tools."""

import functools
from enum import Enum
from typing import Any

from device_servers.core.declarations import Configured, Exposed
from protocols.command import Argument, Command, command_of, upper_camel
from protocols.driver import Driver
from protocols.option import Option
from protocols.parameter import Kind, Parameter

DESCRIPTION_FORMAT = 1


class Catalog:
    def __init__(self, device_class: type, driver_class: type[Driver]) -> None:
        # The class's own declarations first, as PyTango copies inherited ones to the front.
        inherited = {id(m) for base in device_class.__mro__[1:] for m in vars(base).values()}
        members = sorted(vars(device_class).items(), key=lambda item: id(item[1]) in inherited)
        options = driver_class.declared(Option)
        self.attributes = {name: m for name, m in members if isinstance(m, Exposed)}
        self.by_lower_name = {name.lower(): each for name, each in self.attributes.items()}
        self.by_parameter: dict[Parameter[Any], list[Exposed]] = {}
        for exposed in self.attributes.values():
            self.by_parameter.setdefault(exposed.parameter, []).append(exposed)
        self.options: dict[str, Option[Any]] = {
            name: options[m.option_name]
            for name, m in vars(device_class).items()
            if isinstance(m, Configured)
        }
        self.properties = {name: each for name, each in self.options.items() if not each.kept}
        """The options that users set."""
        self.commands: dict[str, Command] = {
            name: declared for name, m in members if (declared := command_of(m))
        }

    @functools.cached_property
    def from_instrument(self) -> list[Exposed]:
        """The attributes that need the link."""
        return self.of_kind(*set(Kind) - {Kind.DIAGNOSTIC})

    @property
    def main_attribute(self) -> str:
        return next((name for name, exposed in self.attributes.items() if exposed.main), "")

    def of_kind(self, *kinds: Kind) -> list[Exposed]:
        return [each for each in self.attributes.values() if each.parameter.kind in kinds]

    def description(self) -> dict[str, Any]:
        """The result of the command `Describe`: what Tango's own metadata has no place for."""
        return {
            "format": DESCRIPTION_FORMAT,
            "main": self.main_attribute,
            "samples_subscribed": True,
            "attributes": {
                name: {
                    "kind": each.parameter.kind.name,
                    "group": each.group,
                    "versus": each.versus,
                    "confirm": each.confirm,
                    **({"display": each.display} if each.display else {}),
                    **_panel_hints(each.parameter),
                }
                for name, each in self.attributes.items()
            },
            "commands": {
                name: {"doc": each.doc, "acts": each.acts, "confirm": each.confirm}
                | ({"arguments": list(map(_described, each.arguments))} if each.arguments else {})
                | ({"in_steps": True} if each.in_steps else {})
                | ({"returns": list(map(_described, each.returns))} if each.returns else {})
                | ({"caption": each.caption} if each.caption else {})
                | ({"group": each.group} if each.group else {})
                for name, each in self.commands.items()
            },
        }


def _panel_hints(parameter: Parameter[Any]) -> dict[str, Any]:
    reading, presets = parameter.threshold_of, parameter.presets
    hints = {
        "operating": parameter.operating,
        "streamed": parameter.streamed or None,
        "step": parameter.step or None,
        "threshold_of": reading and upper_camel(reading.name),
        "presets": presets and vars(presets) | {"of": upper_camel(presets.of.name)},
    }
    return {key: value for key, value in hints.items() if value is not None}


def _described(argument: Argument) -> dict[str, Any]:
    kind = argument.value_type
    choices = list(kind.__members__) if issubclass(kind, Enum) else []
    return {
        "label": argument.label,
        "type": "str" if choices else kind.__name__,
        "unit": argument.unit,
        "limits": argument.limits,
        "choices": choices,
    }
