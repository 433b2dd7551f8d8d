"""Runs simulated instruments behind a pty or a loopback TCP port."""

from protocols.simulation.faults import Fault, Outage
from protocols.simulation.host import Host
from protocols.simulation.manners import REAL_LINKS, Manners
from protocols.simulation.simulator import Simulator

__all__ = ["REAL_LINKS", "Fault", "Host", "Manners", "Outage", "Simulator"]
