"""Where the camera keeps its settings and names, and how a setting is written exactly once."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

from protocols.errors import InstrumentError, NoReplyError, OutcomeUnknownError, RejectedError
from protocols.hitachi.channel import Channel
from protocols.hitachi.frames import Address, Area
from protocols.hitachi.models import Feature
from protocols.register import ChannelRegister

_WRITE_TRIES = 3
_BLANK = b"\x00\xff"


@dataclass(frozen=True)
class Item(ChannelRegister[Channel]):
    """One number in the camera: a setting, or a word of its memory."""

    address: Address
    needs: Feature | None = None

    @property
    def writable(self) -> bool:
        return True

    def read(self, channel: Channel, /) -> int:
        return channel.read(self.address)

    def write(self, channel: Channel, raw: int, /) -> None:
        """Set the value and read it back. It is sent again only if it is known not to be taken."""
        is_setting = self.address.area is Area.SETTINGS
        if is_setting and channel.persist_writes and self.read(channel) == raw:
            channel.store(self.address, raw)
            return
        store = channel.persist_writes or not is_setting
        hint = "" if store else " If no write ever works, try the property PersistWrites."
        for _ in range(_WRITE_TRIES):
            try:
                held = channel.write(self.address, raw, store=store)
                acknowledged = True
            except OutcomeUnknownError:
                if not channel.link.is_up:  # A new connection could overtake the block.
                    raise
                held, acknowledged = None, False
            if held is None:
                held = self._read_back(channel)
            if acknowledged and held != raw:  # The camera may apply it only with its next frame.
                time.sleep(channel.link.settings.timeout / 2)
                held = self._read_back(channel)
            self.remember(channel, held)
            if held == raw:
                return
            if acknowledged:
                raise RejectedError(
                    f"The camera acknowledged the value {raw}, but holds {held}.{hint}"
                )
        raise NoReplyError(
            f"The camera did not take the value {raw} in {_WRITE_TRIES} tries, and "
            f"still holds {held}. Check the cable, and that the property Model is right.{hint}"
        )

    def _read_back(self, channel: Channel) -> int:
        try:
            return self.read(channel)
        except InstrumentError as error:
            raise OutcomeUnknownError(
                "The value was sent but could not be read back, so the camera may or may not "
                f"have it. It was not sent again: read the setting. {error}"
            ) from error


@dataclass(frozen=True)
class Text(ChannelRegister[Channel]):
    """A fixed text in consecutive words of the memory, two characters to a word."""

    name: str
    first: int
    last: int

    @property
    def addresses(self) -> list[Address]:
        return [Address(self.name, Area.MEMORY, n, 2) for n in range(self.first, self.last + 1)]

    def unread(self, channel: Channel) -> list[Address]:
        return [address for address in self.addresses if address not in channel.last_values]

    def read(self, channel: Channel, /) -> str:
        return _printable(b"".join(self._words(channel)))

    def read_to_first_blank(self, channel: Channel) -> str:
        text = b""
        for word in self._words(channel):
            text += word
            if word[-1] in _BLANK:
                break
        return _printable(text)

    def _words(self, channel: Channel) -> Iterator[bytes]:
        """Each word is asked for only once on a connection."""
        for address in self.addresses:
            known = channel.last_values.get(address)
            yield (channel.read(address) if known is None else known).to_bytes(2)


def _setting(name: str, number: int, size: int = 1, needs: Feature | None = None) -> Item:
    return Item(Address(name, Area.SETTINGS, number, size), needs)


def user_word(number: int) -> Item:
    return Item(Address(f"user word {number}", Area.MEMORY, number, 2))


def _printable(text: bytes) -> str:
    trimmed = text.rstrip(_BLANK + b" ").lstrip(b" ")
    return "".join(chr(byte) if 0x20 <= byte < 0x7F else f"\\x{byte:02x}" for byte in trimmed)


SETTINGS = (
    GAIN := _setting("gain", 0x0C, size=2),
    BLACK_LEVEL := _setting("black level", 0x17),
    SHUTTER_PRESET := _setting("shutter preset", 0x08),
    SHUTTER_VALUE := _setting("shutter value", 0x11, size=2),
    TRIGGER_MODE := _setting("trigger mode", 0x04),
    POLARITY_A := _setting("trigger polarity A", 0x0F),
    POLARITY_B := _setting("trigger polarity B", 0x10, needs=Feature.TRIGGER_B),
    HD_RESET := _setting("HD reset", 0x02, needs=Feature.HD_RESET),
    BIT_DEPTH := _setting("bit depth", 0x14),
    VERTICAL_SYNC := _setting("vertical sync", 0x15),
    HORIZONTAL_SYNC := _setting("horizontal sync", 0x16),
    PARTIAL_SCAN := _setting("partial scan", 0x1E),
    SCAN_START := _setting("partial scan start", 0x1F, size=2),
    SCAN_WIDTH := _setting("partial scan width", 0x20, size=2),
    BINNING := _setting("vertical binning", 0x13, needs=Feature.BINNING),
)
VENDOR_NAME = Text("vendor name", 0x00, 0x07)
MODEL_NAME = Text("model name", 0x08, 0x0F)
SERIAL_NUMBER = Text("serial number", 0x10, 0x13)
CAMERA_VERSION = Text("camera version", 0x14, 0x15)
USER_AREA = (0x16, 0x7F)
