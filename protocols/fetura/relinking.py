"""Finding the lens at whichever baud rate it has."""

from protocols.fetura import frames
from protocols.fetura.channel import Channel
from protocols.line import Wire


def find_lens(channel: Channel, wire: Wire, configured_rate: int) -> None:
    """Leave the port at the rate that the lens answers, trying the configured one first.

    The manual does not say which rate the lens has after a reset or a loss of power.
    """
    wire.use_baud_rate(configured_rate)
    if channel.resync(wire):
        return
    failure = wire.failure()
    for rate in frames.BAUD_RATES:
        if rate != configured_rate:
            wire.use_baud_rate(rate)
            if channel.resync(wire, attempts=2):  # Briefly: the lens may just be starting.
                return
    wire.use_baud_rate(configured_rate)
    raise failure
