"""An instrument's health: a condition and its cause, which Tango shows as State and Status."""

from enum import Enum, auto
from typing import NamedTuple


class Condition(Enum):
    """Each member has the name of the Tango state that it becomes."""

    ON = auto()
    OFF = auto()
    MOVING = auto()
    RUNNING = auto()
    ALARM = auto()
    FAULT = auto()
    UNKNOWN = auto()
    """The instrument cannot be reached. Only `Live` reports this, never a driver."""


class Health(NamedTuple):
    condition: Condition
    text: str
    """The cause and what to check, in an operator's words."""


class Unasked(Health):
    """A condition that is no fault in itself, but that nobody has asked for from here."""


READY = Health(Condition.ON, "Ready.")
