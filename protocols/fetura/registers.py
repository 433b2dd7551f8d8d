"""Where the lens keeps its values."""

from dataclasses import dataclass, field

from protocols.fetura.channel import Channel
from protocols.register import ChannelRegister


@dataclass(frozen=True)
class MotionRegister(ChannelRegister[Channel]):
    """Status and position. The driver cannot work without them, and reads them during a move."""

    address: int
    expected: tuple[int, ...] = field(default=(), compare=False)
    """Values that are taken without waiting to see whether the reply is too long."""

    def read(self, channel: Channel, /) -> int:
        return channel.read_essential(self.address, self.expected)


@dataclass(frozen=True)
class LensRegister(ChannelRegister[Channel]):
    """Any other register. It has 16 bits, or 32 if it is `wide`."""

    address: int
    wide: bool = False
    settable: bool = False
    while_busy: bool = False

    @property
    def writable(self) -> bool:
        return self.settable

    def read(self, channel: Channel, /) -> int:
        return channel.read_optional(self.address, wide=self.wide, while_busy=self.while_busy)

    def write(self, channel: Channel, raw: int, /) -> None:
        channel.write(self.address, raw, while_busy=self.while_busy)


BUSY = MotionRegister(0x03BD, expected=(0, 1))
HOMED = MotionRegister(0x03C0, expected=(0, 1))
TARGET = MotionRegister(0x03C7)
REACHED = MotionRegister(0x03C8)
"""The last stable position. After a failed move it still holds the position from before."""

SERIAL_NUMBER = LensRegister(0x03B2, wide=True)
FIRMWARE = LensRegister(0x03B4, wide=True)
YEAR_MONTH_DAY = (LensRegister(0x03B6), LensRegister(0x03B7), LensRegister(0x03B8))
MOVE_COUNT = LensRegister(0x03B9, wide=True)
ZOOM_TIME = LensRegister(0x03CD, settable=True)
CONFIGURATION = LensRegister(0x03CE, settable=True)
TEMPERATURE = LensRegister(0x03DB)
