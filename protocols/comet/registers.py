"""The drive's values, and how those that can be set are written."""

from dataclasses import dataclass
from typing import Any

from protocols.comet import frames
from protocols.comet.frames import Code, Selector
from protocols.errors import InvalidValueError, LinkError, OutcomeUnknownError, RejectedError
from protocols.register import Register


@dataclass(frozen=True)
class Number(Register):
    selector: Selector
    signed: bool = False
    index: bytes = b""

    def read(self, driver: Any) -> int:
        return int.from_bytes(driver._ask(self.selector, self.index), signed=self.signed)


@dataclass(frozen=True)
class Text(Register):
    selector: Selector

    def read(self, driver: Any) -> str:
        unpadded: bytes = driver._ask(self.selector).rstrip(b"_ \0")
        return "".join(chr(b) if 0x20 <= b < 0x7F else f"\\x{b:02x}" for b in unpadded)


@dataclass(frozen=True)
class Status(Register):
    def read(self, driver: Any) -> int:
        return driver._read_status()  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Speed(Register):
    """Acceleration, start speed and driving speed, a nibble each."""

    @property
    def writable(self) -> bool:
        return True

    def read(self, driver: Any) -> int:
        return Number(Selector.SPEED).read(driver) & 0x0FFF

    def write(self, driver: Any, raw: int) -> None:
        start, driving = divmod(raw & 0xFF, 16)
        if start >= driving:
            raise InvalidValueError(
                f"The start speed ({start}) must be below the driving speed ({driving})."
            )
        request = frames.request(Code.SET_SPEED, raw.to_bytes(2))
        if not driver._set(request, may_be_silent=not driver._has("2.1")):
            _read_back(driver, self, raw, "speed configuration")


@dataclass(frozen=True)
class CustomerLimit(Register):
    selector: Selector
    side: bytes

    @property
    def writable(self) -> bool:
        return True

    def read(self, driver: Any) -> int:
        return Number(self.selector).read(driver)

    def write(self, driver: Any, raw: int) -> None:
        # The manual gives no answer to this command.
        driver._set(frames.request(Code.SET_LIMIT, self.side + raw.to_bytes(2)), may_be_silent=True)
        _read_back(driver, self, raw, "limit")


CAPACITANCE = Number(Selector.CAPACITANCE)
STEP = Number(Selector.STEP)
MICRO_STEP = Number(Selector.MICRO_STEP)
INITIALIZATIONS = Number(Selector.INITIALIZATIONS)
STORED = tuple(Number(Selector.STORED_POSITION, index=bytes([index])) for index in range(10))
STATUS = Status()
SPEED = Speed()
LOWER_LIMIT = CustomerLimit(Selector.LOWER_CUSTOMER_LIMIT, b"\x01")
UPPER_LIMIT = CustomerLimit(Selector.UPPER_CUSTOMER_LIMIT, b"\x02")


def _read_back(driver: Any, register: Register, raw: int, what: str) -> None:
    try:
        found = driver.fetch(register)
    except LinkError as error:
        raise OutcomeUnknownError(
            f"The {what} was sent, but could not be read back. {error}"
        ) from error
    if found != raw:
        raise RejectedError(f"The drive did not take the {what}. Read it, then write it again.")
