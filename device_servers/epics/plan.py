"""What an IOC is to serve, as plain data, and the rules for its names."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

from protocols.catalog import Catalog, Value
from protocols.codec import Codec
from protocols.command import Argument, Command, upper_camel
from protocols.errors import ConfigurationError
from protocols.live.schedule import SPARE_PERIOD
from protocols.parameter import Parameter

PREFIX = r"[A-Za-z0-9_][A-Za-z0-9_:;<>{}\[\]+-]*"
LONGEST_NAME = 60
READBACK = "_RBV"
_SPARE_READS_A_SECOND = 200
_MOST_STATES, _LONGEST_LABEL = 16, 25


@dataclass(frozen=True)
class ValuePlan:
    """How one of a driver's parameters is served."""

    name: str
    period: float | None = None
    """In seconds. 0 is off, and None stands for the line's spare time."""
    thresholds: Mapping[str, float] = field(default_factory=dict)
    """Alarm limits and deadbands, by their keys in the lab's file."""
    confirm: str = ""
    """The question to ask before writing it."""
    severities: Mapping[int, str] = field(default_factory=dict)
    """MINOR or MAJOR, by the index of a state."""


@dataclass(frozen=True)
class DevicePlan:
    name: str
    prefix: str
    catalog: Catalog[Value]
    options: Mapping[str, list[str]]
    """The driver's options that the user has set, as text."""
    values: Mapping[Parameter[Any], ValuePlan]
    description: str = ""
    ignored: Sequence[str] = ()
    """What the lab's file asks for, and the IOC cannot honour."""


class DatabaseFile(NamedTuple):
    path: Path
    macros: str

    @classmethod
    def of(cls, text: str) -> "DatabaseFile":
        """From `site.db` or `site.db,P=VAC:,N=1`."""
        path, *macros = re.split(r",(?=\s*\w+=)", text, maxsplit=1)
        return cls(Path(path), "".join(macros))


@dataclass(frozen=True)
class Site:
    """What a site adds to the devices' records."""

    access_file: Path | None = None
    databases: Sequence[DatabaseFile] = ()
    name: str | None = None
    """The prefix of the records of the IOC's own health."""


def default_prefix(device: str) -> str:
    return device.upper().replace("/", ":") + ":"


def argument_name(command: Command, argument: Argument) -> str:
    return f"{command.name}_{upper_camel(argument.name)}"


def result_names(command: Command) -> list[str]:
    count = len(command.returns)
    return [f"{command.name}_Result{n if count > 1 else ''}" for n in range(1, count + 1)]


def has_states(codec: Codec[Any]) -> bool:
    """It is a flag, or a choice that fits an enum record. Another choice is a text."""
    kind = codec.value_type
    if codec.max_length or not issubclass(kind, Enum):
        return kind is bool and not codec.max_length
    return len(kind) <= _MOST_STATES and all(len(each.name) <= _LONGEST_LABEL for each in kind)


def spare_period(plans: Sequence[DevicePlan]) -> float:
    """The shortest period in spare time, as many lines can carry more than one process."""
    count = sum(value.period is None for plan in plans for value in plan.values.values())
    return max(SPARE_PERIOD, count / _SPARE_READS_A_SECOND)


class Names:
    """Hands out the names of one IOC, and refuses those that EPICS could not serve."""

    def __init__(self) -> None:
        self.owners: dict[str, str] = {}
        """The device of each record."""

    def claim(self, plan: DevicePlan, suffix: str) -> str:
        name = plan.prefix + suffix
        if not re.fullmatch(PREFIX, name):
            problem = "may hold only letters, digits and _ : ; < > { } [ ] + -"
        elif len(name) > LONGEST_NAME:
            problem = f"has {len(name)} characters, and EPICS allows {LONGEST_NAME}"
        elif name in self.owners:
            problem = f"is already used by {self.owners[name]}"
        else:
            self.owners[name] = plan.name
            return name
        raise ConfigurationError(
            f"{plan.name}: The record name {name!a} {problem}. "
            "Give the device another prefix in the lab's file."
        )
