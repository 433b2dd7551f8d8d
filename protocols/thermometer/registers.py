"""Where the pyrometer's values live."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

from protocols.errors import BusyError, NoMeasurementError, NotAllowedError
from protocols.register import ChannelRegister, Register
from protocols.thermometer.channel import Channel, after_first_step
from protocols.thermometer.codecs import MATERIALS
from protocols.thermometer.frames import BurstField, Query


@dataclass(frozen=True)
class Cell(ChannelRegister[Channel]):
    """A number behind a READ opcode and perhaps a SET opcode."""

    get: int
    set: int | None = None
    _: KW_ONLY
    size: int = 2
    selector: bytes = b""
    """Picks an entry. It follows either opcode, and leads the answer."""
    drifts: bool = False
    most: int | None = None

    @property
    def writable(self) -> bool:
        return self.set is not None

    @cached_property
    def query(self) -> Query:
        return Query(bytes([self.get]) + self.selector, self.size, self.drifts, self.most)

    def read(self, channel: Channel) -> int:
        return channel.read(self.query)

    def write(self, channel: Channel, raw: int) -> None:
        if self.set is None:
            raise NotAllowedError("This value cannot be written.")
        channel.write(self.set, self.selector + raw.to_bytes(self.size), self.query)


@dataclass(frozen=True, kw_only=True)
class Streamed(Cell):
    """A cell whose value can change by itself, and which a stream may deliver unasked."""

    field: BurstField

    def read(self, channel: Channel) -> int:
        if (raw := channel.live(self.field)) is not None:
            return raw
        try:
            return channel.measure(self.query)
        except BusyError as error:
            if self.writable:
                raise
            # An old temperature must not stand in for a measurement.
            raise NoMeasurementError(f"The stream does not bring this value. {error}") from None


@dataclass(frozen=True)
class Part(ChannelRegister[Channel]):
    """Some bits of a cell. Unlike `Bits`, it can be written to another cell than it is read in."""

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

    def read(self, channel: Channel) -> int:
        return int(self.of.fetch(channel)) >> self.shift & (1 << self.width) - 1

    def write(self, channel: Channel, raw: int) -> None:
        others = self.of.read(channel) & ~((1 << self.width) - 1 << self.shift)
        (self.written_to or self.of).write(channel, others | raw << self.shift)


@dataclass(frozen=True)
class Cells(ChannelRegister[Channel]):
    """Cells that are one value. Each SET wears the flash, so only those that differ are sent."""

    cells: tuple[Cell, ...]

    @property
    def writable(self) -> bool:
        return True

    def read(self, channel: Channel) -> list[int]:
        return [cell.read(channel) for cell in self.cells]

    def write(self, channel: Channel, raw: Sequence[int]) -> None:
        rows = zip(self.cells, raw, self.read(channel), strict=True)
        changes = [(cell, new) for cell, new, old in rows if new != old]
        for cell, new in changes[:1]:
            cell.write(channel, new)
        with after_first_step("The write"):
            for cell, new in changes[1:]:
                cell.write(channel, new)


def alarm_mode(alarm: int) -> Cell:
    return Cell(0x28, 0xA8, size=1, selector=bytes([alarm - 1]))


def material(entry: int, column: int) -> Cell:
    return Cell(0x23, 0xA3, selector=bytes([entry << 4 | column]))


def material_column(column: int) -> Cells:
    return Cells(tuple(material(entry, column) for entry in range(MATERIALS)))


SERIAL_NUMBER = Cell(0x0E, size=3)
FIRMWARE = Cell(0x0F)
SENSOR_INFORMATION = Cell(0x45, size=6)
BURST_STRING = Cell(0x50, 0x51, size=4)
CHECKSUM_MODE = Cell(0x2D, 0xAD, size=1, most=1)
OUTPUT_LEVELS = {
    "object": Cell(0x1A, 0x9A, size=1, most=100),
    "ambient": Cell(0x1B, 0x9B, size=1, most=100),
}
STREAMED = {
    cell.field: cell
    for cell in (
        Streamed(0x01, drifts=True, field=BurstField.OBJECT),
        Streamed(0x02, drifts=True, field=BurstField.HEAD),
        Streamed(0x03, drifts=True, field=BurstField.BOX),
        Streamed(0x81, drifts=True, field=BurstField.ACTUAL),
        Streamed(0x04, 0x84, field=BurstField.EMISSIVITY),
        Streamed(0x05, 0x85, field=BurstField.TRANSMISSION),
    )
}
