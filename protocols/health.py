"""What an instrument that answers says about itself."""

from enum import Enum, auto
from typing import NamedTuple


class Condition(Enum):
    """Named as the Tango states that they become."""

    ON = auto()
    OFF = auto()
    MOVING = auto()
    RUNNING = auto()
    ALARM = auto()
    FAULT = auto()
    UNKNOWN = auto()
    """The instrument cannot be reached. A driver never says this; the live instrument does."""


class Health(NamedTuple):
    condition: Condition
    text: str
    """The cause and what to check, in an operator's words."""


READY = Health(Condition.ON, "Ready.")
