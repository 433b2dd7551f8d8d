"""The one declaration of an instrument's value."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Generic, Self, TypedDict, TypeVar, Unpack, overload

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


DEFAULT_GROUPS = {kind: kind.name.capitalize() for kind in Kind} | {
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


class Hints(TypedDict, total=False):
    """How panels show a value. These are keywords of `Parameter`, and none affects the line."""

    group: str
    """The heading under which it stands. By default, that of its kind."""
    expert: bool | None
    """Operators do not need it. By default, true of calibration, link and diagnostics."""
    operating: bool | None
    """It is on the Operation tab. By default, true of readings, positions and controls."""
    step: float
    """How far the step buttons move a position at first, in `unit`. 0 stands for 1."""
    largest: float
    """Where `limits` is no fixed pair, the largest magnitude on any model. It sizes a setter."""
    versus: "Parameter[Any] | None"
    """The sequence against which this one is plotted."""
    threshold_of: "Parameter[Any] | None"
    """The reading on whose trend this value is drawn as a line."""
    presets: Presets | None
    """These stored positions are shown as a table with buttons."""


_NO_HINTS = Hints(
    group="",
    expert=None,
    operating=None,
    step=0.0,
    largest=math.inf,
    versus=None,
    threshold_of=None,
    presets=None,
)


class Parameter(Generic[T]):
    """A descriptor: reading it on a driver asks the instrument, assigning to it writes.

    Each callable below takes the driver as its first argument.
    """

    def __init__(
        self,
        register: Register,
        codec: Codec[T],
        kind: Kind,
        *,
        doc: str,
        unit: str = "",
        limits: Limits | Callable[[Any], Limits] | None = None,
        follows: tuple["Parameter[Any]", ...] = (),
        requires: Callable[[Any], None] | None = None,
        target: Callable[[Any], T | None] | None = None,
        doubtful: Callable[[Any, T], bool] | None = None,
        period: float = 0.0,
        noise: float = 0.0,
        main: bool = False,
        confirm: str = "",
        streamed: bool = False,
        compared: bool | None = None,
        **hints: Unpack[Hints],
    ) -> None:
        if unknown := hints.keys() - _NO_HINTS.keys():
            raise TypeError(f"Parameter has no argument {', '.join(sorted(unknown))}.")
        self.name = ""
        self.register, self.codec, self.kind = register, codec, kind
        self.doc, self.unit, self.limits = doc, unit, limits
        self.follows = follows
        """Parameters in other registers that change together with this one."""
        self.requires = requires
        """Raises NotSupportedError on a model that lacks this value."""
        self.target = target
        """Returns where a position is heading, without asking the instrument."""
        self.doubtful = doubtful
        """Returns whether a reading deserves a warning, without asking the instrument."""
        self.period = period
        """The default polling period in seconds. 0 means that it is not polled."""
        self.noise = noise
        """A change smaller than this, in `unit`, is not worth archiving."""
        self.main = main
        """This is the value that stands for the whole instrument."""
        self.confirm = confirm
        """A question to ask before writing it."""
        self.streamed = streamed
        """The instrument sends it unasked, in blocks. Each is published, even if unchanged."""
        self.compared = compared
        """Snapshots save and compare it, but never restore it. None means if it is a control."""
        self.hints = _NO_HINTS | hints
        self.hints["group"] = self.hints["group"] or DEFAULT_GROUPS[kind]
        if self.hints["expert"] is None:
            self.hints["expert"] = kind in (Kind.CALIBRATION, Kind.LINK, Kind.DIAGNOSTIC)
        vars(self).update(self.hints)  # Released programs may read them as attributes.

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

    @property
    def relative_changes(self) -> dict[str, float]:
        """The default thresholds in percent, by their keys in a lab's file.

        A reading that spans decades has two or three digits. Each step of the last is a change,
        but a flicker is not worth archiving. One that follows a setting does not flicker.
        """
        if not (self.codec.decades and self.kind is Kind.READING) or self.follows:
            return {}
        return {"rel_change": 0.5} | ({} if self.noise else {"archive_rel_change": 15})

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
