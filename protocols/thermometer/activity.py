"""What runs on a port until it is stopped: a burst, or continuous line mode."""

import math
import threading
import time
from abc import ABC, abstractmethod
from typing import ClassVar

from protocols.errors import BusyError, NoReplyError, OutcomeUnknownError, RejectedError
from protocols.line import Call, Priority, Wire, current_call
from protocols.thermometer.channel import Channel

PAUSE_SECONDS = 0.5
"""If we were held up for longer, nothing tells when the bytes that waited for us were sent."""
_STALL_SECONDS = 1.0
_STOP_ATTEMPTS = 3
_STOP_SECONDS = 1.8
_TURN_SECONDS = 3.0


class Activity(ABC):
    """Has a thread of its own. A port has one at a time, and it ends with its `channel`."""

    title: ClassVar[str]
    stop_command: ClassVar[str]
    fills_line: ClassVar[bool] = False
    """Nothing else can be asked meanwhile."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.failure: Exception | None = None
        """Why it ended by itself, or did not stop."""
        self._stopping = threading.Event()
        name = f"{channel.link.settings.name} {self.title}"
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    @property
    def summary(self) -> str:
        return f"{self.title} is running, started by {self.channel.link.settings.name}."

    @property
    def refusal(self) -> str:
        return f"{self.summary} Run {self.stop_command} first."

    def start(self) -> None:
        """The channel is connected, so its bus is the port's."""
        self._bus = self.channel.bus
        with self._bus.starting:
            if running := self._bus.activity:
                raise BusyError(running.refusal)
            self._begin()
            self._bus.activity = self
            self._thread.start()
        self._tell_members()

    def stop(self) -> None:
        self._stopping.set()
        if threading.current_thread() is self._thread:  # From a callback.
            return
        self._thread.join(max(0.0, min(_STOP_SECONDS, current_call().remaining)))
        if self._thread.is_alive() and self.fills_line:
            raise OutcomeUnknownError(f"{self.title} has not stopped yet. Check State.")

    def _run(self) -> None:
        try:
            self._work()
        except Exception as error:
            self.failure = error
        finally:
            self._end()

    def _begin(self) -> None:  # noqa: B027
        """In the caller's thread, which gets any error."""

    @abstractmethod
    def _work(self) -> None:
        """Until `_stopping` is set."""

    def _end(self) -> None:
        for member in self._bus.members:
            member.forget_live()
        self._bus.activity = None
        self._tell_members()

    def _tell_members(self) -> None:
        for member in self._bus.members:
            member.on_activity()


class Stream(Activity):
    """The instrument sends by itself, and we listen."""

    fills_line = True
    _silence_seconds: float
    """So long a silence shows that it has stopped."""

    def _begin(self) -> None:
        def talk(wire: Wire) -> None:
            try:
                self._switch_on(wire)
                self._await_first_frame(wire)
            except Exception:
                if wire.acted:  # It may be running, with nobody to read it.
                    self.channel.send_stop(wire, self._stop_request)
                raise
            # Requests that already wait for the line must not drain the stream or talk into it.
            self._line = self.channel.link.join_line()
            self._line.quiet_at = math.inf
            self._bus.activity = self

        self.channel.exchange(talk)

    def _await_first_frame(self, wire: Wire) -> None:
        deadline = wire.sent_at + self.channel.link.settings.timeout + self._silence_seconds
        while not self._listen(wire):
            if time.monotonic() > deadline:
                raise self._no_first_frame(wire)

    def _no_first_frame(self, wire: Wire) -> Exception:
        return wire.failure()

    def _work(self) -> None:
        link = self.channel.link
        limit = max(_STALL_SECONDS, 2 * link.settings.timeout)
        heard_at = time.monotonic()
        try:
            while not self._stopping.is_set():
                began_at = time.monotonic()
                with Call(_TURN_SECONDS, Priority.ACTION):
                    is_alive = link.hold(self._listen)
                self._line.load.add(time.monotonic() - began_at)
                self._deliver()
                if is_alive:
                    heard_at = time.monotonic()
                elif began_at - heard_at > limit:  # A turn in which we were paused proves nothing.
                    link.counters.timeouts += 1
                    raise NoReplyError(
                        f"No whole frame came for {limit:g} s. Check the cable, and the power "
                        "of each pyrometer."
                    )
        finally:
            if link.is_up:  # Otherwise the next connection finds the stream, and stops it.
                with Call(_TURN_SECONDS, Priority.ACTION):
                    link.hold(self._switch_off)

    def _switch_off(self, wire: Wire) -> None:
        for _ in range(_STOP_ATTEMPTS):
            self.channel.send_stop(wire, self._stop_request)
            give_up_at = wire.sent_at + self.channel.link.settings.timeout
            while data := wire.listen(self._silence_seconds):
                self._take_tail(data)
                if time.monotonic() > give_up_at:
                    break
            else:
                return
        raise RejectedError("The pyrometer does not stop sending. Switch it off and on.")

    def _end(self) -> None:
        self._line.quiet_at = 0.0
        super()._end()

    @property
    @abstractmethod
    def _stop_request(self) -> bytes: ...

    @abstractmethod
    def _switch_on(self, wire: Wire) -> None: ...

    @abstractmethod
    def _listen(self, wire: Wire) -> bool:
        """Read for a short while, and tell whether a whole frame came."""

    @abstractmethod
    def _deliver(self) -> None:
        """Pass on what was read. The line is not held."""

    def _take_tail(self, data: bytes) -> None:
        """Bytes that came after the stop was sent."""
