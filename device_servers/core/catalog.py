"""Everything that one Tango class declares, for the core and for our tools."""

import functools
from collections.abc import Iterable
from typing import Any

from device_servers.core.declarations import Action, Configured, Exposed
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
        self.properties: dict[str, Option[Any]] = {
            name: options[m.option_name]
            for name, m in vars(device_class).items()
            if isinstance(m, Configured)
        }
        self.commands: dict[str, Action] = {
            name: m.action for name, m in members if isinstance(getattr(m, "action", None), Action)
        }
        self._groups = _group(driver_class.declared(Parameter).values())

    @functools.cached_property
    def from_instrument(self) -> list[Exposed]:
        """The attributes that need the link."""
        return self.of_kind(*set(Kind) - {Kind.DIAGNOSTIC})

    @property
    def main_attribute(self) -> str:
        return next((name for name, exposed in self.attributes.items() if exposed.main), "")

    def of_kind(self, *kinds: Kind) -> list[Exposed]:
        return [each for each in self.attributes.values() if each.parameter.kind in kinds]

    def changed_with(self, parameters: Iterable[Parameter[Any]]) -> list[Exposed]:
        """The attributes that may change when one of `parameters` does."""
        related = set().union(*(self._groups[parameter] for parameter in parameters))
        return [each for each in self.from_instrument if each.parameter in related]

    def description(self) -> dict[str, Any]:
        """What Tango's own metadata has no place for."""
        return {
            "format": DESCRIPTION_FORMAT,
            "main": self.main_attribute,
            "attributes": {
                name: {
                    "kind": each.parameter.kind.name,
                    "group": each.group,
                    "versus": each.versus,
                    "confirm": each.confirm,
                    **({"display": each.display} if each.display else {}),
                }
                for name, each in self.attributes.items()
            },
            "commands": {
                name: {"doc": each.doc, "acts": each.acts, "confirm": each.confirm}
                for name, each in self.commands.items()
            },
        }


def _group(parameters: Iterable[Parameter[Any]]) -> dict[Parameter[Any], set[Parameter[Any]]]:
    """Join parameters that share a register or follow one another, however indirectly."""
    groups = {parameter: {parameter} for parameter in parameters}
    for parameter in list(groups):
        siblings = [p for p in groups if p.register.whole == parameter.register.whole]
        joined = set().union(*(groups[other] for other in (*siblings, *parameter.follows)))
        groups.update(dict.fromkeys(joined, joined))
    return groups
