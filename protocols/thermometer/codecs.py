"""How the pyrometer's raw values become temperatures, tables and texts."""

from collections.abc import Sequence
from typing import Any

from protocols.codec import Codec, Scaled, Series
from protocols.thermometer import frames
from protocols.thermometer.confirmation import Unconfirmed
from protocols.thermometer.frames import BurstField

MATERIALS = 8


class UnconfirmedReading(float):
    """The doubt travels with the value, since a stream may have moved on when it is published."""


class Measured(Scaled):
    def decode(self, raw: int) -> float:
        value = super().decode(raw)
        return UnconfirmedReading(value) if isinstance(raw, Unconfirmed) else value


CELSIUS = Measured(10, offset=1000)
TENTHS = Scaled(10)
THOUSANDTHS = Measured(1000)


class Column(Series[float]):
    """One number for each material."""

    def __init__(self, scale: Scaled) -> None:
        super().__init__(float, MATERIALS, scale.resolution)
        self._scale = scale

    def accept(self, value: Any) -> tuple[float, ...]:
        try:
            if len(accepted := super().accept(value)) == MATERIALS:
                return accepted
        except ValueError:
            pass
        raise ValueError(f"{MATERIALS} numbers")

    def decode(self, raw: Any) -> tuple[float, ...]:
        return tuple(map(self._scale.decode, raw))

    def encode(self, value: tuple[float, ...]) -> list[int]:
        return list(map(self._scale.encode, value))


class HeadCode(Codec[str]):
    def accept(self, value: Any) -> str:
        return self.decode(self.encode(super().accept(value)))

    def decode(self, raw: Sequence[int]) -> str:
        return frames.head_code_text(raw)

    def encode(self, value: str) -> list[int]:
        return frames.head_code_blocks(value)


class FieldNames(Series[str]):
    def __init__(self) -> None:
        super().__init__(str, frames.MOST_BURST_FIELDS)

    def accept(self, value: Any) -> tuple[str, ...]:
        known = BurstField.__members__
        try:
            names = tuple(name.upper() for name in super().accept(value))
        except ValueError:
            names = ()
        if not 1 <= len(names) <= frames.MOST_BURST_FIELDS or not known.keys() >= set(names):
            raise ValueError(f"a list of 1 to {frames.MOST_BURST_FIELDS} of {', '.join(known)}")
        return names
