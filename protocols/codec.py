"""How a value in physical units maps to what a register holds."""

import bisect
import sys
from collections.abc import Iterable, Sequence
from enum import Enum
from numbers import Integral, Real
from typing import Any, Generic, NamedTuple, TypeVar

from protocols.errors import BadReplyError

T = TypeVar("T")
E = TypeVar("E", bound=Enum)


class Decades(NamedTuple):
    """Describes a value that spans many powers of ten, so it gets an exponent and a log axis."""

    digits: int
    """How many significant digits are worth showing."""
    smallest: float
    """The smallest value above zero that the instrument gives."""


class Codec(Generic[T]):
    """Passes values through unchanged; subclasses convert them."""

    max_length: int | None = None
    """Set for a sequence, whose items are of `value_type`."""

    def __init__(
        self,
        value_type: type,
        resolution: float | None = None,
        *,
        decimals: int | None = None,
        decades: Decades | None = None,
    ) -> None:
        self.value_type = value_type
        self.resolution = resolution
        self.decimals = _decimals_of(resolution) if decimals is None else decimals
        """How many decimals write out any value in full. None if no number of them does."""
        self.decades = decades

    def accept(self, value: Any) -> T:
        """Convert a user's value to `value_type`, or raise ValueError with what is expected."""
        return _accept(self.value_type, value)  # type: ignore[no-any-return]

    def decode(self, raw: Any) -> T:
        return raw  # type: ignore[no-any-return]

    def encode(self, value: T) -> Any:
        return value


class Scaled(Codec[float]):
    """value = (raw - offset) / counts_per_unit. Encoding takes the nearest count.

    `decimals` rounds values whose step is no short decimal. Give enough to tell counts apart.
    """

    def __init__(
        self, counts_per_unit: float, offset: int = 0, *, decimals: int | None = None
    ) -> None:
        super().__init__(float, 1 / counts_per_unit, decimals=decimals)
        self._rounds = decimals is not None
        self._counts_per_unit = counts_per_unit
        self._offset = offset

    def decode(self, raw: int) -> float:
        value = (raw - self._offset) / self._counts_per_unit
        return round(value, self.decimals) if self._rounds else value

    def encode(self, value: float) -> int:
        return round(value * self._counts_per_unit) + self._offset


class Choice(Codec[E]):
    """An Enum whose members' values are the codes on the wire."""

    def __init__(self, choices: type[E]) -> None:
        super().__init__(choices)
        self._choices = choices

    def decode(self, raw: Any) -> E:
        try:
            return self._choices(raw)
        except ValueError:
            raise BadReplyError(f"{raw!r} is no known {self._choices.__name__}.") from None

    def encode(self, value: E) -> Any:
        return value.value


class Flag(Codec[bool]):
    """A boolean with one code for true and one for false. Any other code is an error."""

    def __init__(self, off: Any = 0, on: Any = 1) -> None:
        super().__init__(bool)
        self._codes = (off, on)

    def decode(self, raw: Any) -> bool:
        if raw not in self._codes:
            raise BadReplyError(f"{raw!r} means neither off nor on.")
        return bool(self._codes.index(raw))

    def encode(self, value: bool) -> Any:
        return self._codes[value]


class Series(Codec[tuple[T, ...]]):
    """Up to `max_length` numbers or texts."""

    def __init__(self, item_type: type[T], max_length: int, resolution: float | None = None):
        super().__init__(item_type, resolution)
        self.max_length = max_length

    def accept(self, value: Any) -> tuple[T, ...]:
        if isinstance(value, str) or not isinstance(value, Iterable):
            raise ValueError("a sequence")
        return tuple(_accept(self.value_type, item) for item in value)

    def decode(self, raw: Iterable[T]) -> tuple[T, ...]:
        return tuple(raw)


def number(
    resolution: float | None = None, *, decimals: int | None = None, decades: Decades | None = None
) -> Codec[float]:
    """A codec that leaves a float unchanged. `resolution` sets its format and event threshold.

    Give `decimals` if values are not multiples of the resolution, and so have more decimals than
    it has. Give `decades` instead of both for a value such as a vacuum's pressure.
    """
    return Codec(float, resolution, decimals=decimals, decades=decades)


def significant(value: float, digits: int) -> float:
    """Drops the digits that a conversion has made up."""
    return float(f"{value:.{digits}g}")


def _decimals_of(step: float | None) -> int | None:
    if not step:
        return None
    return next((n for n in range(sys.float_info.dig + 1) if round(step, n) == step), None)


INTEGER: Codec[int] = Codec(int, 1)
TEXT: Codec[str] = Codec(str)
FLAG = Flag()


def _accept(value_type: type, value: Any) -> Any:
    if issubclass(value_type, Enum):
        if isinstance(value, value_type):
            return value
        if isinstance(value, str) and value.upper() in value_type.__members__:
            return value_type[value.upper()]
        raise ValueError("one of " + ", ".join(value_type.__members__))
    if value_type is bool:
        if not isinstance(value, str) and value in (True, False):
            return bool(value)
        raise ValueError("True or False")
    if value_type is str:
        if isinstance(value, str):
            return value
        raise ValueError("a text")
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if value_type is float:
        if is_number and abs(value) < float("inf"):
            return float(value)
        raise ValueError("a number")
    if is_number and (isinstance(value, Integral) or float(value).is_integer()):
        return int(value)
    raise ValueError("a whole number")


def interpolate(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    """As `numpy.interp`, whose import would be most of a short program's time and memory."""
    after = bisect.bisect_right(xs, x)
    if after in (0, len(xs)):
        return float(ys[-1 if after else 0])
    slope = (ys[after] - ys[after - 1]) / (xs[after] - xs[after - 1])
    return slope * (x - xs[after - 1]) + ys[after - 1]
