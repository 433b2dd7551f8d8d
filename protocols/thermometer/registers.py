"""Where the pyrometer's values live, and how they are scaled."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from protocols.codec import Codec, Scaled, Series
from protocols.errors import BusyError, NoMeasurementError
from protocols.register import Register
from protocols.thermometer import frames
from protocols.thermometer.channel import Channel, after_first_step
from protocols.thermometer.frames import BurstField

CELSIUS = Scaled(10, offset=1000)
TENTHS = Scaled(10)
THOUSANDTHS = Scaled(1000)
MATERIALS = 8


@dataclass(frozen=True)
class Cell(Register):
    """A number behind a READ opcode and perhaps a SET opcode."""

    get: int
    set: int | None = None
    _: KW_ONLY
    size: int = 2
    selector: bytes = b""
    """Picks an entry. It follows either opcode, and leads the answer."""
    kept: bool = False
    """It is remembered or acted on, so a flipped bit must not pass."""

    @property
    def writable(self) -> bool:
        return self.set is not None

    @property
    def query(self) -> bytes:
        return bytes([self.get]) + self.selector

    def read(self, driver: Any) -> int:
        if self.kept:
            return self.read_surely(driver)
        channel: Channel = driver._channel
        return int.from_bytes(channel.exchange(lambda w: channel.ask(w, self.query, self.size)))

    def read_surely(self, driver: Any, known: int | None = None) -> int:
        channel: Channel = driver._channel
        data = None if known is None else known.to_bytes(self.size)
        return int.from_bytes(
            channel.exchange(lambda wire: channel.ask_surely(wire, self.query, self.size, data))
        )

    def write(self, driver: Any, raw: int) -> None:
        driver._channel.set(self.set, self.selector + raw.to_bytes(self.size), self.query)


@dataclass(frozen=True, kw_only=True)
class Streamed(Cell):
    """A cell whose value a stream may deliver unasked."""

    field: BurstField

    def read(self, driver: Any) -> int:
        channel: Channel = driver._channel
        if (raw := channel.live(self.field)) is not None:
            return raw
        try:
            return self.ask(channel)
        except BusyError as error:
            if self.writable:
                raise
            # An old temperature must not stand in for a measurement.
            raise NoMeasurementError(f"The stream does not bring this value. {error}") from None

    def ask(self, channel: Channel) -> int:
        drifts = not self.writable
        data = channel.exchange(lambda wire: channel.ask(wire, self.query, 2, drifts=drifts))
        return int.from_bytes(data)


@dataclass(frozen=True)
class Part(Register):
    """Some bits of a cell. Unlike `Bits`, it makes sure of the others before writing them back."""

    of: Cell
    shift: int
    width: int = 1
    written_to: Cell | None = None

    @property
    def writable(self) -> bool:
        return True

    @property
    def whole(self) -> Register:
        return self.of

    def read(self, driver: Any) -> int:
        return int(driver.fetch(self.of)) >> self.shift & (1 << self.width) - 1

    def write(self, driver: Any, raw: int) -> None:
        others = self.of.read_surely(driver) & ~((1 << self.width) - 1 << self.shift)
        (self.written_to or self.of).write(driver, others | raw << self.shift)


@dataclass(frozen=True)
class Cells(Register):
    """Cells that are one value. Each SET wears the flash, so only those that differ are sent."""

    cells: tuple[Cell, ...]

    @property
    def writable(self) -> bool:
        return True

    def read(self, driver: Any) -> list[int]:
        return [cell.read(driver) for cell in self.cells]

    def write(self, driver: Any, raw: Sequence[int]) -> None:
        rows = zip(self.cells, raw, self.read(driver), strict=True)
        changes = [(cell, new) for cell, new, old in rows if new != old]
        for cell, new in changes[:1]:
            cell.write(driver, new)
        with after_first_step("The write"):
            for cell, new in changes[1:]:
                cell.write(driver, new)


def alarm_mode(alarm: int) -> Cell:
    return Cell(0x28, 0xA8, size=1, selector=bytes([alarm - 1]))


def material(entry: int, column: int) -> Cell:
    return Cell(0x23, 0xA3, selector=bytes([entry << 4 | column]))


def material_column(column: int) -> Cells:
    return Cells(tuple(material(entry, column) for entry in range(MATERIALS)))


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


STREAMED = {
    cell.field: cell
    for cell in (
        Streamed(0x01, field=BurstField.OBJECT),
        Streamed(0x02, field=BurstField.HEAD),
        Streamed(0x03, field=BurstField.BOX),
        Streamed(0x81, field=BurstField.ACTUAL),
        Streamed(0x04, 0x84, field=BurstField.EMISSIVITY),
        Streamed(0x05, 0x85, field=BurstField.TRANSMISSION),
    )
}
