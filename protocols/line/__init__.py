"""Shares each port among its instruments, with priorities, deadlines, recovery and a trace.

A line is a port. A unit is an instrument on it, and a link is the connection to one unit.
An exchange is a request and its reply. An action is an exchange that changes something.
"""

from protocols.line.call import Call, Priority, current_call
from protocols.line.link import Link
from protocols.line.parser import Parser, Scan
from protocols.line.settings import ADAPTER_LATENCY, LinkSettings
from protocols.line.wire import Wire

__all__ = [
    "ADAPTER_LATENCY",
    "Call",
    "Link",
    "LinkSettings",
    "Parser",
    "Priority",
    "Scan",
    "Wire",
    "current_call",
]
