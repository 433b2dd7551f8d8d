"""What the pyrometers on one port share."""

import threading
from typing import Generic, Protocol, TypeVar

from protocols.errors import BusyError
from protocols.line import Link


class Member(Protocol):
    link: Link


class Running(Protocol):
    """What a bus knows of the burst or continuous line mode that runs on it."""

    @property
    def fills_line(self) -> bool: ...

    @property
    def summary(self) -> str: ...

    @property
    def refusal(self) -> str: ...


M = TypeVar("M", bound=Member)


class Bus(Generic[M]):
    def __init__(self) -> None:
        self.members: tuple[M, ...] = ()
        self.unsettled = False
        """A request may have arrived in part, and would swallow the next."""
        self.activity: Running | None = None
        self.starting = threading.Lock()
        self._membership = threading.Lock()

    def join(self, member: M) -> None:
        with self._membership:
            self.members += (member,)

    def leave(self, member: M) -> None:
        with self._membership:
            self.members = tuple(other for other in self.members if other is not member)

    def connected(self) -> dict[int, M]:
        """The members that answer, by address."""
        return {
            address: member
            for member in self.members
            if (address := member.link.settings.address) is not None and member.link.is_up
        }

    def require_no_stream(self) -> None:
        activity = self.activity
        if activity is not None and activity.fills_line:
            raise BusyError(activity.refusal) from None
