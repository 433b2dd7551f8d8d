"""The camera's items, and how one is set exactly once."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from protocols.errors import InstrumentError, NoReplyError, OutcomeUnknownError, RejectedError
from protocols.hitachi import frames
from protocols.register import Register

SETTINGS, MEMORY = 0x01, 0x10
"""The two areas. The memory is EEPROM, and holds the names and the user area."""

_BLANK = b"\x00\xff"


@dataclass(frozen=True)
class Item(Register):
    number: int
    size: int = 1
    area: int = SETTINGS
    guard: Callable[[Any, int], None] | None = None
    """Given the driver and a value, raises if the camera could not take that value now."""

    @property
    def writable(self) -> bool:
        return True

    def read(self, driver: Any) -> int:
        request = frames.read_request(self.area, self.number)
        return int(driver.exchange(lambda wire: driver._handshake.read(wire, request, self.size)))

    def is_answered(self, driver: Any) -> bool:
        request = frames.read_request(self.area, self.number)
        return bool(driver.exchange(lambda wire: driver._handshake.is_answered(wire, request)))

    def write(self, driver: Any, raw: int) -> None:
        """Set and read back. The block goes again only once it is known to have had no effect."""
        if self.guard:
            self.guard(driver, raw)
        if self.area == SETTINGS and driver.persist_writes and self.read(driver) == raw:
            self.store(driver, raw)
            return
        for _ in range(driver.tries):
            try:
                self._send(driver, raw, store=self.area == MEMORY or driver.persist_writes)
                acknowledged = True
            except OutcomeUnknownError:
                if not driver.link.is_up:  # A new connection could overtake the block.
                    raise
                acknowledged = False
            held = self._read_back(driver)
            if held == raw:
                return
            if acknowledged:
                raise RejectedError(f"The camera acknowledged the value {raw}, but holds {held}.")
        raise NoReplyError(
            f"The camera did not take the value {raw} in {driver.tries} tries, and still holds "
            f"{held}. Check the cable, and that the property Model is right."
        )

    def store(self, driver: Any, raw: int) -> None:
        """Write the value in use to the EEPROM. No read shows that, so it is never sent again."""
        self._send(driver, raw, store=True)

    def _send(self, driver: Any, raw: int, *, store: bool) -> None:
        request = frames.set_request(self.area, self.number, raw, self.size, store=store)
        driver.exchange(lambda wire: driver._handshake.set(wire, request))

    def _read_back(self, driver: Any) -> int:
        try:
            return int(driver.fetch(self))
        except InstrumentError as error:
            raise OutcomeUnknownError(
                "The value was sent but could not be read back, so the camera may or may not "
                f"have it. It was not sent again: read the setting. {error}"
            ) from error


@dataclass(frozen=True)
class Text(Register):
    """Words of the memory, two characters each."""

    first: int
    last: int

    def read(self, driver: Any) -> str:
        return _printable(b"".join(self._words(driver)))

    def read_to_first_blank(self, driver: Any) -> str:
        text = b""
        for word in self._words(driver):
            text += word
            if word[-1] in _BLANK:
                break
        return _printable(text)

    def _words(self, driver: Any) -> Iterable[bytes]:
        return (word(n).read(driver).to_bytes(2) for n in range(self.first, self.last + 1))


def word(number: int) -> Item:
    return Item(number, size=2, area=MEMORY)


def _printable(text: bytes) -> str:
    trimmed = text.rstrip(_BLANK + b" ").lstrip(b" ")
    return "".join(chr(byte) if 0x20 <= byte < 0x7F else f"\\x{byte:02x}" for byte in trimmed)
