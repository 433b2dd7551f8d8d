"""Actions that reach beyond one unit's settings: a new address or baud rate, and broadcasts."""

from collections.abc import Callable
from contextlib import suppress

from protocols.errors import (
    BadReplyError,
    InvalidValueError,
    NoReplyError,
    NotAllowedError,
    RejectedError,
)
from protocols.line import Wire
from protocols.thermometer import frames
from protocols.thermometer.channel import Channel
from protocols.thermometer.registers import SERIAL_NUMBER

_SET_BAUD_RATE = 0x82
_SET_ADDRESS = 0x90


def change_address(channel: Channel, address: int, serial: int) -> None:
    """If the answer is lost, we still follow a unit that is found at the new address."""
    link, ours = channel.link, serial.to_bytes(3)

    def talk(wire: Wire) -> None:
        for unit in link.line.units if link.line else ():
            if unit is not link and unit.settings.address == address:
                raise NotAllowedError(f"{unit.settings.name} has address {address} on this port.")
        # A unit on RS-232 or USB answers to any address, and so is its own neighbour.
        if channel.address is not None and _serial_at(wire, address) not in (b"", ours):
            raise NotAllowedError(f"Another pyrometer on this bus answers to address {address}.")
        channel.send_set(wire, _SET_ADDRESS, bytes([address]))
        try:
            if wire.read(1)[0] != address:
                raise wire.bad_reply("it does not repeat the address")
        except (NoReplyError, BadReplyError):
            channel.flush(wire)
            if channel.address is not None and _serial_at(wire, address) == ours:
                channel.change_link(address=address)
            raise
        channel.change_link(address=address)

    channel.exchange(talk)


def change_baud_rate(channel: Channel, baud_rate: int) -> None:
    """The answer is unknown, so the proof is that the unit talks at the new rate."""
    old_rate = channel.link.settings.baud_rate

    def answers_at(wire: Wire, rate: int) -> bool:
        wire.use_baud_rate(rate)
        with suppress(NoReplyError, BadReplyError):
            channel.flush(wire)
            channel.ask_checksums(wire)
            return True
        return False

    def talk(wire: Wire) -> None:
        channel.send_set(wire, _SET_BAUD_RATE, bytes([frames.BAUD_RATES.index(baud_rate)]))
        wire.listen(channel.link.settings.timeout)  # It may answer, and only then change its rate.
        wire.wait_until_sent()
        has_changed = answers_at(wire, baud_rate)
        if not has_changed and answers_at(wire, old_rate):
            raise RejectedError(f"The pyrometer has stayed at {old_rate} baud.")
        channel.change_link(baud_rate=baud_rate)
        if not has_changed:
            raise wire.failure()

    channel.exchange(talk)


def broadcast_baud_rate(channel: Channel, baud_rate: int) -> None:
    if baud_rate not in frames.BAUD_RATES:
        allowed = ", ".join(map(str, frames.BAUD_RATES))
        raise InvalidValueError(f"The baud rate must be one of {allowed}, not {baud_rate}.")
    if not channel.link.controls_baud_rate:
        raise NotAllowedError("A socket:// port cannot follow the bus. Use rfc2217:// for this.")

    def follow() -> None:
        members = channel.bus.members
        for member in members:  # All before any is compared with its neighbours.
            member.link.settings.baud_rate = baud_rate
        for member in members:
            member.change_link(baud_rate=baud_rate)

    broadcast(channel, _SET_BAUD_RATE, bytes([frames.BAUD_RATES.index(baud_rate)]), follow)


def broadcast(
    channel: Channel, opcode: int, data: bytes, then: Callable[[], None] = lambda: None
) -> None:
    """`then` runs while the line is still held."""

    def talk(wire: Wire) -> None:
        for unit in channel.link.line.units if channel.link.line else ():
            if unit.settings.read_only:
                raise NotAllowedError(f"{unit.settings.name} on this port has ReadOnly set.")
        members = {channel, *channel.bus.connected().values()}
        modes = {member.ask_checksums(wire) for member in members}
        if len(modes) > 1:
            raise NotAllowedError(
                "Some pyrometers on this bus expect checksums and some do not, so no broadcast "
                "suits all. Switch checksums on in each."
            )
        for member in members:
            member.forget_live()
        body = bytes([opcode]) + data
        wire.command(frames.request(frames.BROADCAST, body, checksum=modes.pop()))
        channel.skip_optional_answer(wire)
        then()

    channel.exchange(talk)


def _serial_at(wire: Wire, address: int) -> bytes:
    """Empty if nobody is there."""
    wire.ask(frames.request(address, SERIAL_NUMBER.query.body))
    try:
        return wire.read(3)
    except NoReplyError:
        return b""
