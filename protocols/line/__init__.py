"""The line: one owner per port, with priorities, deadlines, recovery, counters and a trace."""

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
