"""What an IOC is to serve, as plain data, and the rules for its names."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from protocols.catalog import Catalog, Value
from protocols.errors import ConfigurationError
from protocols.live.schedule import SPARE_PERIOD
from protocols.parameter import Parameter

PREFIX = r"[A-Za-z0-9_][A-Za-z0-9_:;<>{}\[\]+-]*"
LONGEST_NAME = 60
_SPARE_READS_A_SECOND = 200


@dataclass(frozen=True)
class ValuePlan:
    """How one of a driver's parameters is served."""

    name: str
    period: float | None = None
    """In seconds. 0 is off, and None stands for the line's spare time."""
    thresholds: Mapping[str, float] = field(default_factory=dict)
    """Alarm limits and deadbands, by their keys in the lab's file."""


@dataclass(frozen=True)
class DevicePlan:
    name: str
    prefix: str
    catalog: Catalog[Value]
    options: Mapping[str, list[str]]
    """The driver's options that the user has set, as text."""
    values: Mapping[Parameter[Any], ValuePlan]
    description: str = ""


def default_prefix(device: str) -> str:
    return device.upper().replace("/", ":") + ":"


def spare_period(plans: Sequence[DevicePlan]) -> float:
    """The shortest period in spare time, as many lines can carry more than one process."""
    count = sum(value.period is None for plan in plans for value in plan.values.values())
    return max(SPARE_PERIOD, count / _SPARE_READS_A_SECOND)


class Names:
    """Hands out the names of one IOC, and refuses those that EPICS could not serve."""

    def __init__(self) -> None:
        self._owners: dict[str, str] = {}

    def claim(self, plan: DevicePlan, suffix: str) -> str:
        name = plan.prefix + suffix
        if not re.fullmatch(PREFIX, name):
            problem = "may hold only letters, digits and _ : ; < > { } [ ] + -"
        elif len(name) > LONGEST_NAME:
            problem = f"has {len(name)} characters, and EPICS allows {LONGEST_NAME}"
        elif name in self._owners:
            problem = f"is already used by {self._owners[name]}"
        else:
            self._owners[name] = plan.name
            return name
        raise ConfigurationError(
            f"{plan.name}: The record name {name!a} {problem}. "
            "Give the device another prefix in the lab's file."
        )
