"""One instrument's use of a line: exchanges, retries, and whether it still answers."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from protocols.errors import (
    BadReplyError,
    BusyError,
    ConfigurationError,
    EchoError,
    InstrumentError,
    LineBusyError,
    LinkError,
    NoMeasurementError,
    NoReplyError,
    NotConnectedError,
    NotSupportedError,
    OutcomeUnknownError,
    RejectedError,
)
from protocols.line import line as lines
from protocols.line.backoff import Backoff
from protocols.line.call import Call, Priority, current_call
from protocols.line.diagnostics import Counters, Trace, show, timestamp
from protocols.line.port import BrokenPortError
from protocols.line.replies import Replies
from protocols.line.settings import LinkSettings
from protocols.line.url import resolve
from protocols.line.wire import Wire

T = TypeVar("T")

LATE_REPLY_TIMEOUTS = 2.25
"""After a failure nothing is sent until this many timeouts after the failed request."""
_SWAP_SECONDS = 1.0
"""After so long without a sign of life, another unit may be there."""
_CHECK_SLACK_SECONDS = 0.25
"""Checks and polls may come late on a busy machine, which must not add to their work."""


class _UnitInDoubtError(Exception):
    """Gives the line back before anything is sent, so that the unit can be asked who it is."""


class _OvertakenError(Exception):
    """Gives the line back before anything is sent, because a more urgent call waits for it."""


class Link:
    """`resync` runs before the first exchange and after each failed one. `on_stray` gets
    the bytes that arrived between exchanges.
    """

    def __init__(
        self,
        settings: LinkSettings,
        resync: Callable[[Wire], None],
        on_stray: Callable[[bytes], None],
    ) -> None:
        self.settings = settings
        self.counters = Counters()
        self.trace = Trace()
        self.backoff = Backoff()
        self.line: lines.Line | None = None
        self.conflict: str | None = None
        self.wastes_line_time = False
        self.last_reply_at = 0.0
        self.on_down: Callable[[], None] = lambda: None
        self.is_same_unit: Callable[[], bool] = lambda: True
        """Asks the unit who it is. It raises BusyError if that has to wait."""
        self._resync = resync
        self._on_stray = on_stray
        self.down_because: Exception | None = NotConnectedError("Not connected yet.")
        self._connecting_thread: int | None = None
        self._confirming_thread: int | None = None
        self._confirming = threading.Lock()
        self._may_be_swapped = False
        self._alive_at = 0.0
        self._membership = threading.Lock()
        self._was_up = False
        self._closed = False
        self._in_sync = False
        self._awaits_gateway = False
        self._failures = 0
        self._heard = b""
        self._quiet_at = 0.0
        self._replies = Replies()

    @property
    def is_up(self) -> bool:
        return self.down_because is None

    @property
    def is_connecting(self) -> bool:
        """Whether the calling thread is within `connecting`."""
        return self._connecting_thread == threading.get_ident()

    @property
    def is_shared(self) -> bool:
        return self.line is not None and len(self.line.units) > 1

    @property
    def controls_baud_rate(self) -> bool:
        return not self.settings.url.startswith("socket://")

    def join_line(self) -> lines.Line:
        """Claim a place on the port without opening it. A symlink may lead elsewhere by now."""
        key = resolve(self.settings.url)
        with self._membership:
            if self._closed:
                raise NotConnectedError("The driver is closed.")
            if self.line is None or self.line.key != key:
                if self.line is not None:
                    lines.leave(self.line, self)
                self.line = lines.join(key, self)
            return self.line

    @contextmanager
    def connecting(self) -> Iterator[None]:
        """Open the port. Only this thread may talk until the block has succeeded."""
        self._connecting_thread = threading.get_ident()
        self._in_sync = False
        self._failures = self.settings.tries - 1  # An absent unit gets only one try.
        self._heard = b""
        self._replies = Replies()
        try:
            line = self.join_line()
            if self.conflict:
                raise ConfigurationError(self.conflict)
            self._awaits_gateway = line.open(self.settings)
            if self._awaits_gateway:
                self._failures = 0  # A gateway may lose the first requests of a connection.
            yield
            if self.conflict:  # A neighbour has joined meanwhile.
                raise ConfigurationError(self.conflict)
            if line.port is None or self._closed:
                raise NotConnectedError(f"{line.key} closed while connecting.")
        except Exception as error:
            self.down_because = self._diagnosed(error) if isinstance(error, LinkError) else error
            self._note(error)
            self.backoff.failed()
            self.wastes_line_time = isinstance(error, NoReplyError) and self._neighbour_is_up()
            raise
        else:
            self._may_be_swapped, self._alive_at = False, time.monotonic()
            self.down_because = None
            self._heard = b""
            line.may_sleep_until = 0.0
            self.wastes_line_time = False
            self.counters.reconnections += self._was_up
            self._was_up = True
            self.backoff.succeeded()
        finally:
            self._connecting_thread = None

    def seconds_until_retry(self) -> float:
        """How long to wait before the next attempt to connect."""
        waste = 0.0
        if self.wastes_line_time and self.line and self._neighbour_is_up():
            blocked = 1 if self.settings.replies_name_sender else LATE_REPLY_TIMEOUTS
            dead_units = sum(unit.wastes_line_time for unit in self.line.units)
            waste = dead_units * blocked * self.settings.timeout
        return self.backoff.remaining(waste)

    def mark_down(self, cause: InstrumentError) -> None:
        self.down_because = cause
        self.on_down()

    def require_up(self) -> None:
        cause = self.down_because
        if cause is None or (self.is_connecting and not self._closed):
            return
        if isinstance(cause, ConfigurationError | EchoError):
            raise type(cause)(str(cause))
        raise NotConnectedError(str(cause))

    def close(self) -> None:
        with self._membership:
            self._closed = True
            self.down_because = NotConnectedError("The driver is closed.")
            line, self.line = self.line, None
        if line is not None:
            lines.leave(line, self)

    def settings_changed(self) -> None:
        """Call after changing the baud rate or address in `settings`."""
        self.require_resync()
        if self.line is not None:
            self.line.review_conflicts()

    def require_resync(self, after_seconds: float = 0.0) -> None:
        """Send nothing to this unit for a while, and run `resync` before the next exchange."""
        self._in_sync = False
        self._quiet_at = max(self._quiet_at, time.monotonic() + after_seconds)

    def exchange(self, talk: Callable[[Wire], T]) -> T:
        """Clear the line and run `talk`. After a fault, retry unless it has sent an action."""
        call = current_call()
        failure: LinkError | None = None
        failed_tries = 0

        has_asked_who = False

        def attempt(wire: Wire) -> T:
            self._give_way_in_gap(wire, call)
            if not has_asked_who and self._doubts_unit(call):  # Only now is the silence over.
                raise _UnitInDoubtError
            self.counters.retries += failure is not None
            return self._attempt(wire, talk)

        while True:
            try:
                return self._with_line(call, attempt, quiet=True)
            except _OvertakenError:
                continue
            except _UnitInDoubtError:
                self.confirm_unit()
                has_asked_who = True
            except LineBusyError as error:
                # A poll that gives way has not failed. It is tried again afterwards.
                raise (error if call.gives_way else failure or error) from None
            except (NoReplyError, BadReplyError) as error:
                failed_tries += 1
                if max(self._failures, failed_tries) >= self.settings.tries:
                    raise
                failure, has_asked_who = error, False

    def _give_way_in_gap(self, wire: Wire, call: Call) -> None:
        """Or else a poll would slip in after each of a client's exchanges, and double its time."""
        if self.settings.gap and (line := self.line):
            started = time.monotonic()
            wire.keep_gap()
            line.load.add(time.monotonic() - started)
            if line.arbiter.has_waiter_above(call.priority):
                raise _OvertakenError

    def confirm_unit(self) -> None:
        """After a silence long enough for a swap, end the link unless the same unit is there."""
        call = current_call()
        if not self._doubts_unit(call):
            return
        with self._confirming:
            self._confirming_thread = threading.get_ident()
            call.registers.clear()
            try:
                is_same = not self._may_be_swapped or self.is_same_unit()
            except BusyError:
                return
            except InstrumentError as error:
                if isinstance(error, LineBusyError) or self._failures or not self.is_up:
                    raise  # A fault on the line leaves the doubt for the next call.
                is_same = False
            finally:
                self._confirming_thread = None
            if is_same:
                self._may_be_swapped, self._alive_at = False, time.monotonic()
            else:
                self.mark_down(NotConnectedError("The instrument seems to have been swapped."))

    def _doubts_unit(self, call: Call) -> bool:
        if not self.is_up or self._confirming_thread == threading.get_ident():
            return False
        is_routine = not self._failures and call.priority is Priority.BACKGROUND
        silence = time.monotonic() - max(self._alive_at, self.last_reply_at)
        if silence >= _SWAP_SECONDS + is_routine * _CHECK_SLACK_SECONDS:
            self._may_be_swapped = True
        return self._may_be_swapped

    def count_sign_of_life(self) -> None:
        """The unit has answered part of an exchange, so earlier failures do not end the link."""
        self._failures, self._awaits_gateway, self._alive_at = 0, False, time.monotonic()

    def hold(self, talk: Callable[[Wire], T]) -> T:
        """Run `talk` on the line as it is, with no clean-up or retry: to listen to it."""
        return self._with_line(current_call(), talk, quiet=False)

    def _attempt(self, wire: Wire, talk: Callable[[Wire], T]) -> T:
        line, started = self.line, time.monotonic()
        self.counters.exchanges += 1
        try:
            self._clean(wire)
            result = talk(wire)
        except (NoReplyError, BadReplyError) as error:
            self._count_failure(wire, error)
            if wire.acted:
                raise _outcome_unknown(error) from error
            raise
        except (RejectedError, NotSupportedError, NoMeasurementError):
            self._count_answer(wire)  # A refusal, too, is an answer.
            raise
        except KeyboardInterrupt:
            self.await_late_reply(wire)
            raise
        else:
            self._count_answer(wire)
            return result
        finally:
            if line is not None:
                line.load.add(time.monotonic() - started)

    def _clean(self, wire: Wire) -> None:
        wire.keep_gap()  # First, so that what comes meanwhile is no reply.
        stray, quiet = wire.drain()
        if stray:
            self._on_stray(stray)
        if not self._in_sync:
            self._resync(wire)
            self._in_sync = True
            stray, quiet = wire.drain()
        if not quiet:
            raise BadReplyError(
                f"{self.settings.url} does not stop sending ({show(stray)}). "
                "Check the baud rate, and that this is the right instrument."
            )

    def _with_line(self, call: Call, talk: Callable[[Wire], T], *, quiet: bool) -> T:
        line = self._acquire(call, quiet=quiet)
        wire = None
        try:
            self.require_up()
            if line.port is None:
                raise NotConnectedError(f"{line.key} is closed.")
            line.port.configure(self.settings)
            wire = Wire(line.port, self.settings, call, self.trace, self._replies)
            return talk(wire)
        except BrokenPortError as error:
            lost = NotConnectedError(f"Lost {line.key}: {error}. Check the adapter or network.")
            self._note(lost)
            if wire is not None and wire.sent_at:
                self.await_late_reply(wire)
            line.close(lost)
            raise (_outcome_unknown(lost) if wire and wire.acted else lost) from error
        finally:
            if wire is not None:
                wire.flush_trace()
            line.arbiter.release()

    def _acquire(self, call: Call, *, quiet: bool) -> lines.Line:
        """Wait for the line, leaving the call enough time for a reply."""
        while True:
            self.require_up()
            line = self.line
            if line is None:
                raise NotConnectedError("The driver is closed.")
            if call.is_brief:
                if not call.gives_way and self._take_if_idle(line, call):
                    return line
                call.hurry()
                break
            patience = call.remaining - self.settings.reserve_seconds
            if patience < 0 or (call.gives_way and call.has_had_line):
                break
            if not line.arbiter.acquire(call.priority, 0) and not line.arbiter.acquire(
                call.priority, patience, call.new_wait()
            ):
                if call.gives_way:
                    break
                continue
            wait = max(line.quiet_at, self._quiet_at) - time.monotonic()
            if wait <= 0 or not quiet:
                call.has_had_line = True
                return line
            line.arbiter.release()
            if call.gives_way or wait > call.remaining - self.settings.reserve_seconds:
                break
            time.sleep(min(wait, 0.1))  # In slices, to notice a close.
        raise LineBusyError(
            f"{self.settings.url} did not come free in time: it is overloaded, slow, or recovering "
            "from a fault. Check LineLoad and LastError."
        )

    def _take_if_idle(self, line: lines.Line, call: Call) -> bool:
        if not line.arbiter.acquire(call.priority, 0):
            return False
        if self._in_sync and line.quiet_at <= time.monotonic() < call.begin_by:
            return True
        line.arbiter.release()
        return False

    def _count_answer(self, wire: Wire) -> None:
        self._heard = (wire.heard or self._heard) if self.is_connecting else b""
        self.count_sign_of_life()
        self.last_reply_at = time.monotonic()

    def _count_failure(self, wire: Wire, error: NoReplyError | BadReplyError) -> None:
        if isinstance(error, NoReplyError):
            self.counters.timeouts += 1
        else:
            self.counters.bad_frames += 1
        self._note(error)
        self._failures += 1
        self._heard = wire.heard or self._heard
        if self._awaits_gateway and self._heard:  # The gateway is ready, so stop the extra tries.
            self._failures = self.settings.tries
        self.await_late_reply(wire)
        if self._failures >= self.settings.tries:
            if self.is_up:
                self.mark_down(self._diagnosed(error))
            if self.line and not self._neighbour_is_up():
                self.line.renew()

    def _diagnosed(self, error: LinkError) -> LinkError:
        """The error for a link that is down. A timeout can also mean a late or partial answer."""
        if isinstance(error, EchoError) or not isinstance(error, NoReplyError | BadReplyError):
            return error
        if not self._heard and (isinstance(error, NoReplyError) or self.settings.local_echo):
            return NoReplyError(f"Nothing answers. {error}")
        cause = str(error)
        if isinstance(error, NoReplyError):
            cause = (
                f"{self.settings.url} has sent {show(self._heard)}, but the last request got no "
                f"reply within {self.settings.timeout:g} s. For a slow link raise Timeout; "
                "otherwise check the baud rate, and that this is the right instrument."
            )
        return BadReplyError(f"Something answers, but not as expected. {cause}")

    def await_late_reply(self, wire: Wire) -> None:
        """Send nothing while an answer to the last request could be taken for another's."""
        if self.line and self.line.port:
            self.line.port.drop_unsent()
        if self.settings.resync_drops_late_replies and self._failures < self.settings.tries:
            self.require_resync()
            return
        quiet_at = wire.sent_at + LATE_REPLY_TIMEOUTS * self.settings.timeout
        self.require_resync(quiet_at - time.monotonic())
        self._replies.last.clear()
        if self.line is not None and not (self.settings.replies_name_sender and self.is_shared):
            self.line.quiet_at = max(self.line.quiet_at, self._quiet_at)

    def _neighbour_is_up(self) -> bool:
        units = self.line.units if self.line else ()
        return any(unit.is_up for unit in units if unit is not self)

    def _note(self, error: Exception) -> None:
        self.counters.last_error = f"{timestamp(time.time())} {error}"


def _outcome_unknown(cause: LinkError) -> OutcomeUnknownError:
    return OutcomeUnknownError(
        f"The command was sent but not confirmed, so it may or may not have run. "
        f"It was not sent again: read the instrument's state. {cause}"
    )
