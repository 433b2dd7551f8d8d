"""The commands that read and set a value, and the shapes of their replies."""

from dataclasses import dataclass

from protocols.digitel.channel import Channel
from protocols.digitel.choices import PressureUnit
from protocols.digitel.codecs import unit_named
from protocols.register import ChannelRegister

EXPONENTIAL = r"\d\.\d\d?E[-+]\d\d?"
YES_OR_NO = r"(YES|NO)"
VOLTS = r"(\d{1,5})"
DOTTED_QUAD = r"(\d{1,3}(?:\.\d{1,3}){3})"
FREE_TEXT = r"(?!(?:YES|NO|-?\d{3,}|(?:1, ?[01], ?)?\d\.\d+E[-+]\d.*|[\d.]+ L/S)$)(.+)"
"""Anything but what plainly answers another command."""


@dataclass(frozen=True)
class Query(ChannelRegister[Channel]):
    """Reads as the first group of `shape`, in upper case unless `as_sent`."""

    code: int
    shape: str
    as_sent: bool = False

    def read(self, channel: Channel) -> str:
        text = channel.read(self.code, self.shape)[1]
        return text if self.as_sent else text.upper()


@dataclass(frozen=True)
class Setting(ChannelRegister[Channel]):
    """Set by command `code`, and read by `query`. The driver confirms each write."""

    query: ChannelRegister[Channel]
    code: int

    @property
    def writable(self) -> bool:
        return True

    def read(self, channel: Channel) -> str:
        return str(self.query.read(channel))

    def write(self, channel: Channel, raw: str) -> None:
        channel.command(self.code, raw)


@dataclass(frozen=True)
class DisplayUnit(ChannelRegister[Channel]):
    def read(self, channel: Channel) -> str:
        return read_unit(channel).value


PRESSURE = Query(0x0B, rf"({EXPONENTIAL} (?!AMPS$)\S+)")
CURRENT = Query(0x0A, rf"({EXPONENTIAL})(?: AMPS)?")
VOLTAGE = Query(0x0C, r"([-+]?(?:10\d{3}|0?\d{1,4}))")
SUPPLY_STATUS = Query(0x0D, f"(?!DIGITEL|SPC|FIRMWARE){FREE_TEXT}")
HIGH_VOLTAGE = Query(0x61, YES_OR_NO)


def read_unit(channel: Channel) -> PressureUnit:
    """Asks anew each time. Only the pressure's reply tells the unit."""
    return unit_named(PRESSURE.read(channel).split()[1])
