"""What the pyrometers on one port share."""

import threading
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from protocols.errors import BusyError
from protocols.line.line import Line

if TYPE_CHECKING:
    from protocols.thermometer.activity import Activity
    from protocols.thermometer.channel import Channel


class Bus:
    def __init__(self) -> None:
        self.members: tuple[Channel, ...] = ()
        self.unsettled = False
        """A request may have arrived in part, and would swallow the next."""
        self.reply_ended_at = 0.0
        """For a moment after it, a byte too many may still be on its way."""
        self.activity: Activity | None = None
        """The burst or continuous line mode that is running."""
        self.starting = threading.Lock()

    def connected(self) -> "dict[int, Channel]":
        """The members that answer, by address."""
        return {m.address: m for m in self.members if m.address is not None and m.link.is_up}

    def require_no_stream(self) -> None:
        activity = self.activity
        if activity is not None and activity.fills_line:
            raise BusyError(activity.refusal) from None

    def leave(self, member: "Channel") -> None:
        with _guard:
            self.members = tuple(other for other in self.members if other is not member)


_buses: WeakKeyDictionary[Line, Bus] = WeakKeyDictionary()
_guard = threading.Lock()


def join(line: Line, member: "Channel") -> Bus:
    with _guard:
        bus = _buses.setdefault(line, Bus())
        if member not in bus.members:
            bus.members += (member,)
        return bus
