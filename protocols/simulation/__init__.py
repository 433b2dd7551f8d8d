"""Runs simulated instruments behind a pty or a loopback TCP port."""

from protocols.simulation.faults import Fault, Outage
from protocols.simulation.host import Host
from protocols.simulation.link_timing import REAL_LINKS, LinkTiming
from protocols.simulation.simulator import Simulator
from protocols.simulation.transcripts import transcript

Manners = LinkTiming
"""Its released name."""

__all__ = [
    "REAL_LINKS",
    "Fault",
    "Host",
    "LinkTiming",
    "Manners",
    "Outage",
    "Simulator",
    "transcript",
]
