"""The one declaration of an instrument's value."""

import math
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, field
from enum import Enum, auto
from typing import Any, Generic, Self, TypeVar, overload

from protocols.codec import Codec
from protocols.errors import InvalidValueError
from protocols.register import Register

T = TypeVar("T")
Limits = tuple[float, float]


class Kind(Enum):
    """What a value is. Caching, panels and settings snapshots go by it."""

    READING = auto()
    """Measured, or changed by the instrument itself."""
    IDENTITY = auto()
    """Fixed; read once per connection."""
    POSITION = auto()
    """Writing it moves something."""
    SETTING = auto()
    """Saved and restored in snapshots."""
    CALIBRATION = auto()
    """A setting that belongs to one unit; restored only on request."""
    LINK = auto()
    """Baud rate, address and the like; restored only on request."""
    CONTROL = auto()
    """Writing it acts, as a laser or a forced output does; never restored."""
    DIAGNOSTIC = auto()
    """Kept by the driver, and readable with the link down."""


_DEFAULT_GROUPS = {kind: kind.name.capitalize() for kind in Kind} | {
    Kind.READING: "Readings",
    Kind.SETTING: "Settings",
    Kind.DIAGNOSTIC: "Diagnostics",
}


@dataclass(frozen=True)
class Presets:
    """Says that a sequence holds stored values of the position `of`."""

    of: "Parameter[Any]"
    go: str
    """The name of the command that takes an index and moves there."""
    store: str
    """The name of the command that takes an index and a position, and stores it."""


@dataclass(eq=False)
class Parameter(Generic[T]):
    """A descriptor: reading it on a driver asks the instrument, assigning to it writes.

    Each callable below takes the driver as its first argument.
    """

    register: Register
    codec: Codec[T]
    kind: Kind
    _: KW_ONLY
    doc: str
    unit: str = ""
    limits: Limits | Callable[[Any], Limits] | None = None
    largest: float = math.inf
    """Where `limits` is no fixed pair, the largest magnitude on any model. It sizes a setter."""
    follows: tuple["Parameter[Any]", ...] = ()
    """Parameters in other registers that change together with this one."""
    requires: Callable[[Any], None] | None = None
    """Raises NotSupportedError on a model that lacks this value."""
    target: Callable[[Any], T | None] | None = None
    """Returns where a position is heading, without asking the instrument."""
    doubtful: Callable[[Any, T], bool] | None = None
    """Returns whether a reading deserves a warning, without asking the instrument."""
    period: float = 0.0
    """The default polling period in seconds. 0 means that it is not polled."""
    noise: float = 0.0
    """A change smaller than this, in `unit`, is not worth archiving."""
    main: bool = False
    """This is the value that stands for the whole instrument."""
    group: str = ""
    """The heading under which panels show it. By default, that of its kind."""
    expert: bool | None = None
    """Operators do not need it. By default, true of calibration, link and diagnostics."""
    confirm: str = ""
    """A question to ask before writing it."""
    versus: "Parameter[Any] | None" = None
    """The sequence against which this one is plotted."""
    streamed: bool = False
    """The instrument sends it unasked, in blocks. Each is published, even if it is unchanged."""
    operating: bool | None = None
    """It is on a panel's Operation tab. By default, true of readings, positions and controls."""
    step: float = 0.0
    """How far a panel's step buttons move a position at first, in `unit`. 0 stands for 1."""
    threshold_of: "Parameter[Any] | None" = None
    """The reading on whose trend this value is drawn as a line."""
    presets: Presets | None = None
    """Panels show these stored positions as a table with buttons."""
    name: str = field(default="", init=False)

    def __post_init__(self) -> None:
        self.group = self.group or _DEFAULT_GROUPS[self.kind]
        if self.expert is None:
            self.expert = self.kind in (Kind.CALIBRATION, Kind.LINK, Kind.DIAGNOSTIC)

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, driver: None, owner: type) -> Self: ...

    @overload
    def __get__(self, driver: object, owner: type) -> T: ...

    def __get__(self, driver: Any, owner: type) -> Any:
        return self if driver is None else driver.read(self)

    def __set__(self, driver: Any, value: T) -> None:
        driver.write(self, value)

    @property
    def writable(self) -> bool:
        return self.register.writable

    def checked(self, driver: Any, value: object) -> T:
        limits = self.limits(driver) if callable(self.limits) else self.limits
        return checked(self.name.replace("_", " "), value, self.codec, limits, self.unit)


def relatives(parameters: Iterable[Parameter[Any]]) -> dict[Parameter[Any], set[Parameter[Any]]]:
    """For each parameter, those that share its register or follow it, however indirectly."""
    groups = {parameter: {parameter} for parameter in parameters}
    for parameter in list(groups):
        siblings = [p for p in groups if p.register.whole == parameter.register.whole]
        joined = set().union(*(groups.get(p, ()) for p in (*siblings, *parameter.follows)))
        groups.update(dict.fromkeys(joined, joined))
    return groups


def checked(
    what: str, value: object, codec: Codec[T], limits: Limits | None = None, unit: str = ""
) -> T:
    """The value in the codec's type, or InvalidValueError with the range. Never clips."""
    span = f" from {limits[0]:.10g} to {limits[1]:.10g} {unit}".rstrip() if limits else ""
    try:
        accepted = codec.accept(value)
    except ValueError as expected:
        raise InvalidValueError(f"The {what} must be {expected}{span}, not {value!r}.") from None
    items: Any = accepted if isinstance(accepted, tuple) else (accepted,)
    if limits and not all(limits[0] <= item <= limits[1] for item in items):
        raise InvalidValueError(f"The {what} must be{span}, not {accepted}.")
    return accepted
