"""The commands that read and set a value, and the shapes of their replies."""

from dataclasses import dataclass
from typing import Any

from protocols.digitel.values import PressureUnit, unit_named
from protocols.register import Register

EXPONENTIAL = r"\d\.\d\d?E[-+]\d\d"
YES_OR_NO = r"(YES|NO)"
VOLTS = r"(\d{1,5})"
DOTTED_QUAD = r"(\d{1,3}(?:\.\d{1,3}){3})"
FREE_TEXT = r"(?!(?:YES|NO|-?\d{3,}|.*\dE[-+]\d.*|.* L/S)$)(.+)"
"""Anything but what plainly answers another command."""


@dataclass(frozen=True)
class Query(Register):
    """Reads as the first group of `shape`, in upper case unless `as_sent`."""

    code: int
    shape: str
    as_sent: bool = False

    def read(self, driver: Any) -> str:
        text: str = driver._channel.ask(self.code, self.shape)[1]
        return text if self.as_sent else text.upper()


@dataclass(frozen=True)
class Setting(Register):
    """Set by command `code`, and read by `query`. The driver confirms each write."""

    query: Register
    code: int

    @property
    def writable(self) -> bool:
        return True

    def read(self, driver: Any) -> Any:
        return self.query.read(driver)

    def write(self, driver: Any, raw: str) -> None:
        driver._channel.command(self.code, raw)


PRESSURE = Query(0x0B, rf"({EXPONENTIAL} (?!AMPS$)\S+)")
CURRENT = Query(0x0A, rf"({EXPONENTIAL}) AMPS")
VOLTAGE = Query(0x0C, r"(-?(?:10\d{3}|\d{1,4}))")
SUPPLY_STATUS = Query(0x0D, f"(?!DIGITEL|SPC|FIRMWARE){FREE_TEXT}")
HIGH_VOLTAGE = Query(0x61, YES_OR_NO)


def read_unit(driver: Any) -> PressureUnit:
    """Asks anew each time. Only the pressure's reply tells the unit."""
    return unit_named(PRESSURE.read(driver).split()[1])
