"""What the command line needs of an instrument. Values are plain: a choice is its label."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import datetime
from enum import Enum
from typing import Any, NamedTuple, Protocol

import tango

from protocols.health import Health
from protocols.typed_values import Expected

_SCALARS = {"Boolean": bool, "Double": float, "Float": float, "String": str, "Enum": str}
_WHOLE = ("Short", "UShort", "Long", "ULong", "Long64", "ULong64", "UChar", "Char")


@dataclass(frozen=True)
class Attribute:
    expected: Expected
    kind: str = ""
    """The name of its `Kind`, if it has one."""
    writable: bool = False
    confirm: str = ""
    format: str = ""
    """The printf format in which operators see a number."""


@dataclass(frozen=True)
class Operation:
    """A command."""

    arguments: tuple[Expected, ...] = ()
    acts: bool = True
    in_steps: bool = False
    confirm: str = ""
    refusal: str = ""
    """Why this target cannot run it, if it cannot."""


class Reading(NamedTuple):
    name: str
    time: float
    value: Any = None
    quality: str = "INVALID"
    reason: str = ""
    """Of a read that failed, as is `error`."""
    error: str = ""


class Target(Protocol):
    """Methods raise FacilityError or InstrumentError, except where they say otherwise."""

    name: str
    attributes: dict[str, Attribute]
    commands: dict[str, Operation]

    def read(self, names: Sequence[str]) -> list[Reading]:
        """Never raises: a reading holds its error."""

    def health(self) -> Health:
        """Never raises: what cannot be reached is UNKNOWN."""

    def write(self, name: str, value: Any) -> None: ...

    def call(self, name: str, arguments: Sequence[Any]) -> Any: ...

    def listening(
        self, names: Sequence[str], hear: Callable[[Reading], None]
    ) -> AbstractContextManager[None]:
        """Meanwhile `hear` gets, in any thread, each block of these streamed attributes."""


def plain(value: Any) -> Any:
    if isinstance(value, Enum):
        return value.name
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(map(plain, value)) if isinstance(value, list | tuple) else value


def iso_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds).astimezone().isoformat(timespec="microseconds")


def python_type(tango_type: int) -> type | None:
    """Of a Tango scalar, or of an array's items. None for what cannot be typed."""
    name = tango.CmdArgType(tango_type).name
    item = name.removeprefix("Dev").removeprefix("Var").removesuffix("Array")
    return int if item in _WHOLE else _SCALARS.get(item)


def described_operation(name: str, described: Mapping[str, Any], in_type: Any) -> Operation:
    """From a command's entry in `Describe`. An `@action` has only its Tango type to go by."""
    types = {each.__name__: each for each in (int, float, bool, str)}
    arguments = tuple(
        Expected(each["label"], types[each["type"]], each["unit"], tuple(each["choices"]))
        for each in described.get("arguments", ())
    )
    refusal = ""
    if not arguments and in_type != tango.DevVoid:
        if item_type := python_type(in_type):
            many = in_type.name.endswith("Array")
            arguments = (Expected(f"the argument of {name}", item_type, is_sequence=many),)
        else:
            refusal = f"{name} takes a {in_type.name}, which cannot be typed here. Use a script."
    return Operation(
        arguments,
        described.get("acts", True),
        described.get("in_steps", False),
        described.get("confirm", ""),
        refusal,
    )
