"""Changes of address and baud rate, which our end of a serial line has to follow."""

from typing import Any

from protocols.digitel.registers import CURRENT, Query
from protocols.digitel.values import SerialFormat
from protocols.errors import InvalidValueError, NotAllowedError
from protocols.line import Wire

SERIAL_SETTINGS = Query(0x46, r"(\d{3,6}, ?(?:N|E|O|NONE|EVEN|ODD), ?[78], ?[12])")

_SET_ADDRESS = 0x62
_CHANGE_SECONDS = 0.15


def change_address(driver: Any, address: int) -> None:
    channel, argument = driver._channel, f"{address:03}"
    if driver.dialect == "telnet" or address == driver.address:
        channel.command(_SET_ADDRESS, argument)
        return

    def talk(wire: Wire) -> None:
        # Two controllers with one address would both obey each On and Off.
        is_configured = any(unit.settings.address == address for unit in driver.link.line.units)
        if is_configured or channel.is_answered_at(wire, address):
            raise InvalidValueError(f"The address {address} is taken on this bus.")
        channel.command_on(wire, _SET_ADDRESS, argument)
        driver._change_link(address=address)
        driver.link.require_resync(_CHANGE_SECONDS)

    driver.exchange(talk)
    channel.confirming(lambda: CURRENT.read(driver))


def change_serial_settings(driver: Any, wanted: str) -> None:
    driver._require_service("A change of the serial settings")
    rate, *framing = wanted.split(",")
    changes_our_rate = driver.dialect == "serial" and int(rate) != driver.baud_rate
    if driver.dialect == "serial" and framing != ["N", "8", "1"]:
        raise NotAllowedError("Our end of the serial line can only follow to N,8,1.")
    if changes_our_rate:
        driver._require_baud_rate_change(int(rate))

    def talk(wire: Wire) -> None:
        driver._channel.command_on(wire, SERIAL_SETTINGS.code, rate, *framing)
        if changes_our_rate:
            driver._change_link(baud_rate=int(rate))
            driver.link.require_resync(_CHANGE_SECONDS)

    driver.exchange(talk)
    driver._channel.read_back(
        lambda: SerialFormat().decode(SERIAL_SETTINGS.read(driver)),
        lambda found: found == wanted,
        lambda found: f"the serial settings are {found}, not {wanted}.",
    )
