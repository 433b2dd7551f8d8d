"""Changes of address and baud rate, which our end of a serial line has to follow."""

from collections.abc import Callable
from dataclasses import dataclass

from protocols.digitel.channel import Channel
from protocols.digitel.codecs import SerialFormat
from protocols.digitel.registers import PRESSURE, Query
from protocols.errors import InvalidValueError, NotAllowedError
from protocols.line import Link, Wire

SERIAL_SETTINGS = Query(0x46, r"(\d{3,6}, ?(?:N|E|O|NONE|EVEN|ODD), ?[78], ?[12])")

_SET_ADDRESS = 0x62
_CHANGE_SECONDS = 0.15


@dataclass(frozen=True)
class Relinker:
    channel: Channel
    link: Link
    require_baud_rate: Callable[[int], None]
    """Raises if our end could not follow to this rate."""
    follow_baud_rate: Callable[[int], None]
    follow_address: Callable[[int], None]

    def change_address(self, address: int) -> None:
        channel, argument = self.channel, f"{address:03}"
        if channel.is_telnet or address == self.link.settings.address:
            channel.command(_SET_ADDRESS, argument)
            return

        def talk(wire: Wire) -> None:
            # Two controllers with one address would both obey each On and Off.
            units = self.link.line.units if self.link.line else ()
            is_configured = any(unit.settings.address == address for unit in units)
            if is_configured or channel.is_answered_at(wire, address):
                raise InvalidValueError(f"The address {address} is taken on this bus.")
            channel.command_on(wire, _SET_ADDRESS, argument)
            self.follow_address(address)
            self.link.require_resync(_CHANGE_SECONDS)

        channel.exchange(talk)
        channel.confirming(lambda: PRESSURE.read(channel))

    def change_serial_settings(self, wanted: str) -> None:
        channel, (rate, *framing) = self.channel, wanted.split(",")
        changes_our_rate = not channel.is_telnet and int(rate) != self.link.settings.baud_rate
        if not channel.is_telnet and framing != ["N", "8", "1"]:
            raise NotAllowedError("Our end of the serial line can only follow to N,8,1.")
        if changes_our_rate:
            self.require_baud_rate(int(rate))

        def talk(wire: Wire) -> None:
            channel.command_on(wire, SERIAL_SETTINGS.code, rate, *framing)
            if changes_our_rate:
                self.follow_baud_rate(int(rate))
                self.link.require_resync(_CHANGE_SECONDS)

        channel.exchange(talk)
        channel.read_back(
            lambda: SerialFormat().decode(SERIAL_SETTINGS.read(channel)),
            lambda found: found == wanted,
            lambda found: f"the serial settings are {found}, not {wanted}.",
        )
