"""The drive's values, and how those that can be set are written."""

import time
from dataclasses import dataclass

from protocols.comet import frames
from protocols.comet.channel import Channel
from protocols.comet.frames import Code, Selector
from protocols.errors import (
    InvalidValueError,
    LinkError,
    NotSupportedError,
    OutcomeUnknownError,
    RejectedError,
)
from protocols.register import ChannelRegister

STORED_SLOTS = 10
_STORED_READ_SECONDS = 0.5


@dataclass(frozen=True)
class Number(ChannelRegister[Channel]):
    selector: Selector
    signed: bool = False
    index: bytes = b""

    def read(self, channel: Channel) -> int:
        return self._decode(channel.read(self.selector, self.index))

    def recall(self, channel: Channel) -> int:
        """The value as it was last read. The drive is asked only if there is none."""
        return self._decode(channel.recall(self.selector, self.index))

    def _decode(self, data: bytes) -> int:
        return int.from_bytes(data, signed=self.signed)


@dataclass(frozen=True)
class Fixed(Number):
    """A number that is read once per connection."""

    def read(self, channel: Channel) -> int:
        return self.recall(channel)


@dataclass(frozen=True)
class Text(ChannelRegister[Channel]):
    selector: Selector

    def read(self, channel: Channel) -> str:
        unpadded = channel.read(self.selector).rstrip(b"_ \0")
        return "".join(chr(b) if 0x20 <= b < 0x7F else f"\\x{b:02x}" for b in unpadded)


@dataclass(frozen=True)
class ErrorByte(ChannelRegister[Channel]):
    def read(self, channel: Channel) -> int:
        return channel.read(Selector.STATUS)[0]


@dataclass(frozen=True)
class Speed(Number):
    """Acceleration, start speed and driving speed, a nibble each."""

    @property
    def writable(self) -> bool:
        return True

    def write(self, channel: Channel, raw: int) -> None:
        start, driving = divmod(raw & 0xFF, 16)
        if start >= driving:
            raise InvalidValueError(
                f"The start speed ({start}) must be below the driving speed ({driving})."
            )
        request = frames.request(Code.SET_SPEED, raw.to_bytes(2))
        _store(channel, self, raw, request, acknowledged=channel.firmware.has("2.1"))

    def _decode(self, data: bytes) -> int:
        return int.from_bytes(data) & 0x0FFF


@dataclass(frozen=True)
class CustomerLimit(Number):
    side: bytes = b""

    @property
    def writable(self) -> bool:
        return True

    def write(self, channel: Channel, raw: int) -> None:
        request = frames.request(Code.SET_LIMIT, self.side + raw.to_bytes(2))
        _store(channel, self, raw, request, acknowledged=False)  # The manual gives no answer.


@dataclass(frozen=True)
class StoredPosition(Number):
    def write(self, channel: Channel, raw: int) -> None:
        request = frames.request(Code.STORE_POSITION, self.index + raw.to_bytes(2))
        _store(channel, self, raw, request, acknowledged=True)


CAPACITANCE = Number(Selector.CAPACITANCE)
STEP = Number(Selector.STEP)
MICRO_STEP = Number(Selector.MICRO_STEP)
MIN_CAPACITANCE = Fixed(Selector.MIN_CAPACITANCE)
MAX_CAPACITANCE = Fixed(Selector.MAX_CAPACITANCE)
MIN_STEP = Fixed(Selector.MIN_STEP)
MAX_STEP = Fixed(Selector.MAX_STEP)
INITIALIZATIONS = Number(Selector.INITIALIZATIONS)
STORED = tuple(
    StoredPosition(Selector.STORED_POSITION, index=bytes([index])) for index in range(STORED_SLOTS)
)
STATUS = ErrorByte()
SPEED = Speed(Selector.SPEED)
LOWER_LIMIT = CustomerLimit(Selector.LOWER_CUSTOMER_LIMIT, side=b"\x01")
UPPER_LIMIT = CustomerLimit(Selector.UPPER_CUSTOMER_LIMIT, side=b"\x02")


def read_stored_positions(channel: Channel) -> tuple[int, ...]:
    """Ten reads on a slow link outlast a client's call, so the rest then come from memory."""
    until = time.monotonic() + _STORED_READ_SECONDS
    return tuple(
        slot.fetch(channel) if time.monotonic() < until else slot.recall(channel) for slot in STORED
    )


def _store(
    channel: Channel, register: Number, raw: int, request: bytes, *, acknowledged: bool
) -> None:
    """Write a setting. After a fault it is sent once more, if a read shows that it did not arrive.

    `acknowledged` means that the drive's answer is known, and is proof enough.
    """
    what = register.selector.name.lower().replace("_", " ")
    for _ in range(2):
        channel.forget(register.selector, register.index)
        try:
            channel.write(request, may_be_silent=not acknowledged)
        except (OutcomeUnknownError, RejectedError):
            if _read_back(channel, register, what) == raw:
                return
            continue
        if acknowledged or _read_back(channel, register, what) == raw:
            return
        break
    raise RejectedError(
        f"The drive did not take the {what}. Check the cable, then write the value again."
    )


def _read_back(channel: Channel, register: Number, what: str) -> int:
    try:
        return int(register.fetch(channel))
    except (LinkError, NotSupportedError) as error:
        raise OutcomeUnknownError(
            f"The {what} was sent, but could not be read back. {error}"
        ) from error
