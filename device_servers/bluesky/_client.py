"""What the Bluesky devices need from a control system."""

import inspect
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from protocols import errors
from protocols.health import Health

_BY_REASON: dict[str, type[errors.InstrumentError]] = {
    each.reason: each for _, each in inspect.getmembers(errors, lambda m: hasattr(m, "reason"))
}


class Metadata(NamedTuple):
    source: str
    item_type: type
    """bool, int, float or str. A choice is its label."""
    is_array: bool
    unit: str
    precision: int | None


class Reading(NamedTuple):
    value: Any
    time: float
    severity: int = 0
    """As in Bluesky: 1 is a warning and 2 an alarm."""


class Client(ABC):
    """One instrument over one control system. Its methods raise only our own errors."""

    def __init__(self, address: str) -> None:
        self.address = address

    @abstractmethod
    async def connect(self) -> str:
        """Returns the JSON of `Describe`."""

    @abstractmethod
    async def metadata(self, name: str) -> Metadata: ...

    @abstractmethod
    async def read(self, name: str) -> Reading:
        """A valid value, asked of the instrument now and not taken from the last poll."""

    @abstractmethod
    async def write(self, name: str, value: float) -> None:
        """When this returns, the move that it begins shows in `health`, or has ended."""

    @abstractmethod
    async def health(self) -> Health: ...

    def error(self, name: str, reason: str, text: str) -> errors.InstrumentError:
        return _BY_REASON.get(reason, errors.InstrumentError)(f"{self.address} {name}: {text}")
