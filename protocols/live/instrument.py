"""The object between a driver and any front end. `supervisor.py` has its states."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, Generic, Self, TypeVar

from protocols.command import Command, command_of, upper_camel
from protocols.driver import Driver, StillLoadingError
from protocols.errors import (
    BusyError,
    InstrumentError,
    InvalidValueError,
    LineBusyError,
    LinkError,
    OutcomeUnknownError,
)
from protocols.health import Health
from protocols.line import Call, Priority
from protocols.live.actions import Action, Actions
from protocols.live.history import History
from protocols.live.lock import InstrumentLock
from protocols.live.long_command import LongCommand
from protocols.live.outbox import Clock, Listener, Outbox
from protocols.live.sampler import QUICK_SECONDS, Sampler
from protocols.live.samples import Sample
from protocols.live.schedule import SPARE_PERIOD, Schedule
from protocols.live.supervisor import CONNECTING, Supervisor
from protocols.live.worker import Context, Worker
from protocols.outcome import Outcome, Verdict
from protocols.parameter import Kind, Parameter

D = TypeVar("D", bound=Driver)
T = TypeVar("T")

CALL_SECONDS = 2.4
"""The deadline of a client's call. With a last reply on its way, it still ends within 3 s."""
_BACKGROUND_SECONDS = 8.0
_BACKGROUND_TIMEOUTS = 20
_FIRST_CONNECTION_SECONDS = 0.7
_LONGEST_POLL_SECONDS = 0.25
_TICK_SECONDS, _TICK_SLACK = 1.3, 0.5
_PAUSE_AFTER_BUG = 1.0


class Live(Generic[D]):
    """Connects, follows health and moves, samples values, and tells listeners in one order.

    It owns the driver from now on. Every method is safe to call from any thread, and one that
    reads or acts returns only once the listeners have heard of its result.

    A front end that adds to the health passes its own `history`, and notes the State there itself.
    """

    def __init__(
        self,
        driver: D,
        *listeners: Listener,
        clock: Clock = time,
        spare_period: float = SPARE_PERIOD,
        actions: Actions | None = None,
        history: History | None = None,
    ) -> None:
        self.driver = driver
        self.health = CONNECTING
        self.actions = actions or Actions()
        self.history = history or History(driver.link.settings.name, clock)
        self._notes_state = history is None
        self._clock = clock
        self._outbox = Outbox(listeners, clock)
        self._schedule = Schedule(spare_period)
        self._lock = InstrumentLock(driver.link.settings.reserve_seconds)
        self._background_seconds = max(_BACKGROUND_SECONDS, _BACKGROUND_TIMEOUTS * driver.timeout)
        self._sampler = Sampler(driver, self._outbox, self._schedule, self._lock, clock.monotonic)
        self._options = dict(driver.options)
        self._command: LongCommand | None = None
        self._under_way: dict[Action, None] = {}
        self._was_up = self._has_news = False
        self._supervisor = Supervisor(driver, clock.monotonic)
        self._tick_due = self._advanced_at = clock.monotonic()
        self._worker = Worker(self._step_or_fault, driver.link.settings.name)
        driver.auto_connect = False
        driver.on_news = driver.link.on_down = self._note_news
        driver.on_event = self.history.note

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def start(self, within: Context = nullcontext) -> None:
        """Run `step` in the background, inside the context that `within` makes."""
        with suppress(LinkError):  # Now, so that a conflict shows before anything is read.
            self.driver.link.join_line()
        self._worker.start(within)

    def close(self, timeout: float = 10.0) -> None:
        """Let a running action end, free the port, and tell listeners of what is still untold.

        It waits up to `timeout` seconds for its thread, which may be opening a network port.
        """
        self._worker.stop()
        if (holder := self._lock.holder) and holder.is_action:
            with suppress(LineBusyError), self._lock.acquired(Call(CALL_SECONDS), first=True):
                pass
        self._supervisor.is_closed = True
        self.driver.close()
        self._worker.join(timeout)
        self.health = self._find_health()
        if command := self._running_command:
            command.outcome.end(
                OutcomeUnknownError(f"The driver was closed during {command.name}.")
            )
        self._note_outcomes()
        self._note_options()
        self._outbox.tell()
        self.history.flush(is_last=True)
        self._schedule.abandon()

    # Reading. Clients, polls and the background thread all go through `_read`.

    @property
    def pending_reads(self) -> int:
        return len(self._schedule.requested)

    def watch(self, parameter: Parameter[Any], period: float | None = None) -> None:
        """Sample a value every `period` seconds, and whenever an action or health changes it.

        With no period it is sampled in the line's spare time, and with `math.inf` only on changes.
        """
        if period is not None and not period > 0:
            raise InvalidValueError(f"The period must be above 0 s, not {period}.")
        if not parameter.streamed and self._schedule.periods.get(parameter, 0) != period:
            self._schedule.watch(parameter, period, self._clock.monotonic())
            self._worker.wake()

    def unwatch(self, parameter: Parameter[Any]) -> None:
        self._schedule.unwatch(parameter)

    def read(self, *parameters: Parameter[Any]) -> list[Sample]:
        """A fresh sample of each. One that fails holds its error; nothing is raised."""
        ends_at, asked_in = self._admit(), self._lock.turns
        found: dict[Parameter[Any], Sample] = {}
        for batch in self._sampler.batches(parameters):
            while batch[0] not in found:
                call = Call(ends_at - time.monotonic(), has_client=True)
                try:
                    found |= self._read(call, batch, asked_in)
                except (LineBusyError, StillLoadingError) as error:
                    if not self._can_try_again(call, error):
                        found |= dict.fromkeys(batch, Sample(error=error, time=self._outbox.now()))
        self._tell()
        return [found[each] for each in parameters]

    def refresh(self, parameters: Iterable[Parameter[Any]], wait: float = 0.0) -> bool:
        """Have values read in the background. Returns whether that was done within `wait` s."""
        ends_at = time.monotonic() + wait
        requests = self._schedule.request(parameters, self._clock.monotonic())
        self._worker.wake()
        has_ended = all(each.wait(ends_at - time.monotonic()) for each in requests)
        return has_ended and not self._schedule.is_abandoned

    def poll(self, parameters: Sequence[Parameter[Any]], period: float, wait: float) -> bool:
        """As `refresh`, for a control system's thread that asks every `period`.

        Handing a poll to the background thread and back takes more CPU than the poll. So this
        thread reads by itself, as long as not even a lost reply could make it late.
        """
        ends_at, wakes = time.monotonic() + wait, self._worker.wakes
        brief = min(period - self.driver.timeout - QUICK_SECONDS, _LONGEST_POLL_SECONDS)
        is_idle = self.driver.link.is_up and not (self._has_news or self._schedule.requested)
        if wait and brief > 0 and is_idle and self._sampler.quick.issuperset(parameters):
            call, is_read = Call(self._background_seconds, Priority.BACKGROUND, brief=brief), False
            try:
                for batch in self._sampler.batches(parameters):
                    self._read(call, batch)
                is_read = True
                self._stand_in(call, period, wakes)
            except (LineBusyError, StillLoadingError):
                self._worker.wake()
            self._tell()
            if is_read:
                return True
        return self.refresh(parameters, ends_at - time.monotonic())

    def _read(
        self, call: Call, batch: list[Parameter[Any]], asked_in: float = math.inf
    ) -> dict[Parameter[Any], Sample]:
        is_in_memory = batch[0].kind is Kind.DIAGNOSTIC and not batch[0].streamed
        call.registers.clear()  # An action may have come since the call's last turn.
        with nullcontext() if is_in_memory else self._lock.acquired(call):
            return {each: self._sampler.read(each, asked_in) for each in batch}

    def _stand_in(self, call: Call, period: float, wakes: int) -> None:
        """Polls that come often enough do the checks too, and let the background thread sleep."""
        if period > self.driver.check_period:
            return
        now = self._clock.monotonic()
        if self._supervisor.due(now) <= now + period / 2:  # No later poll is nearer to its time.
            call.registers.clear()
            with self._lock.acquired(call):
                self._supervisor.check()
                self._sampler.take_unasked()
        self._tick_if_due()
        if self._schedule.is_empty:
            self._worker.relieve(wakes)

    # Acting. Each write and command is an `Action`, with a number and one outcome.

    def write(self, parameter: Parameter[T], value: T) -> None:
        """Returns once the instrument has taken the value. A move has then only begun."""
        with self.recorded(upper_camel(parameter.name), [value]) as action:
            self._act(action, lambda: self.driver.write(parameter, value), (parameter,))

    def call(self, method: Callable[..., T], *arguments: Any) -> T:
        """Run a driver's command, as in `live.call(Comet.move_steps, 10)`.

        A long command that outlasts the call goes on, and its outcome tells how it ends.
        """
        declared = command_of(method) or Command(method.__name__, "", changes=None)
        bound, ends_at = getattr(self.driver, method.__name__), time.monotonic() + CALL_SECONDS

        is_long = hasattr(bound, "steps")

        def run() -> Any:
            if declared.acts:
                self.driver.require_write_access()
            if not is_long:
                return bound(*arguments)
            self._command = LongCommand(declared, bound.steps(self.driver, *arguments))
            return None

        with self.recorded(declared.name, arguments) as action:
            result: T = self._act(action, run, declared.changes, acts=declared.acts or is_long)
        if is_long and action.told.wait(ends_at - time.monotonic()):
            action.outcome.raise_error()
        return result

    def perform(self, declared: Command, work: Callable[[], T], *arguments: Any) -> T:
        """Run any function that uses the driver as the command `declared`."""
        if not declared.acts:
            return self._act(None, work, declared.changes, acts=False)
        with self.recorded(declared.name, arguments) as action:
            self.driver.require_write_access()
            return self._act(action, work, declared.changes)

    def complete(self, action: Callable[[], T]) -> T:
        """Run a function that calls `write` or `call`, and wait for the move or work it begins.

        Raises if that fails. In either case, listeners have received the changed values by then.
        """
        with self.actions.collected() as begun:
            result = action()
        try:
            lasting = [each for each in begun if each.lasts]
            for each in lasting:
                each.told.wait()
                if each is lasting[-1] or each.outcome.verdict is not Verdict.SUPERSEDED:
                    each.outcome.raise_error()
        finally:
            self.refresh(list(self._schedule.requested), _BACKGROUND_SECONDS)
            self._outbox.tell()
        return result

    @contextmanager
    def recorded(self, name: str, arguments: Sequence[Any]) -> Iterator[Action]:
        """The block's end is the action's, unless it has begun something that lasts.

        A front end uses it for what it settles by itself, such as a refusal.
        """
        action, failure = self.actions.begin(name, arguments), None
        try:
            yield action
        except BaseException as error:
            failure = error if isinstance(error, Exception) else OutcomeUnknownError(repr(error))
            raise
        finally:
            if not action.lasts:
                action.outcome.end(failure)
                self._report(action)
                self._outbox.tell()

    def _act(
        self,
        action: Action | None,
        work: Callable[[], T],
        changes: Iterable[Parameter[Any]] | None,
        acts: bool = True,
    ) -> T:
        ends_at, counters = self._admit(), self.driver.link.counters
        while True:
            call = Call(ends_at - time.monotonic(), Priority.ACTION, has_client=True)
            try:
                with self._turn(call, first=True) as changed:
                    if acts and (running := self._running_command):
                        raise BusyError(f"{running.name} is running. Wait until it has ended.")
                    command, exchanges = self._command, counters.exchanges
                    before = self._outcomes()
                    try:
                        result = work()
                    except Exception:
                        if counters.exchanges != exchanges:
                            changed |= self._sampler.changed_with(changes)
                        raise
                    changed |= self._sampler.changed_with(changes)
                    if action and (begun := self._outcomes() - before):
                        action.outcome, action.lasts = max(begun, key=lambda o: o.order), True
                        self._under_way[action] = None
                    if acts and self._command is command:
                        self._command = None  # Health stops showing its result.
                    return result
            except StillLoadingError as error:
                if not self._can_try_again(call, error):
                    raise
            finally:
                self._worker.wake()

    def _outcomes(self) -> set[Outcome]:
        """Of the latest move and the latest long command."""
        latest = self.driver.move_outcome, self._command.outcome if self._command else None
        return {each for each in latest if each}

    @property
    def _running_command(self) -> LongCommand | None:
        return command if (command := self._command) and not command.outcome.has_ended else None

    def _admit(self) -> float:
        """Return a client's deadline. Just after the start, wait for the first connection."""
        ends_at = time.monotonic() + CALL_SECONDS
        if not (self._supervisor.has_tried.is_set() or self.driver.link.is_up):
            self._supervisor.has_tried.wait(_FIRST_CONNECTION_SECONDS)
        return ends_at

    def _can_try_again(self, call: Call, error: InstrumentError) -> bool:
        if isinstance(error, StillLoadingError):
            missing = self._sampler.missing(Kind.IDENTITY)
            return bool(missing) and self.refresh(missing, call.remaining - self.driver.timeout)
        return call.gives_way and call.remaining > self.driver.timeout

    # Telling: changed values first, then health, then outcomes, then options.

    @contextmanager
    def _turn(self, call: Call, *, first: bool = False) -> Iterator[set[Parameter[Any]]]:
        """Take the turn. Values that the block adds to the yielded set are published at its end."""
        try:
            with self._lock.acquired(call, first=first):
                changed: set[Parameter[Any]] = set()
                try:
                    yield changed
                finally:
                    call.has_had_line = True  # No action may interrupt the read-back.
                    self._settle(changed)
        finally:
            self._outbox.tell()

    def _settle(self, changed: set[Parameter[Any]]) -> None:
        self._sampler.take_unasked()
        before = self.health
        while True:
            health, is_up = self._find_health(), self.driver.link.is_up
            if is_up != self._was_up or (health.condition is not before.condition and not is_up):
                changed |= self._sampler.changed_with(None)
            elif health.condition is not before.condition:
                changed |= self._sampler.changed_between(before.condition, health.condition)
            before, self._was_up = health, is_up
            if not changed:
                break
            self._sampler.renew(changed)
            changed = set()
        self._note_health(health)
        self._note_outcomes()
        self._note_options()
        self._supervisor.follow_check_period()

    def _find_health(self) -> Health:
        if trouble := self._supervisor.trouble:
            return trouble
        return self._command.added_to(self.driver.health) if self._command else self.driver.health

    def _note_health(self, health: Health) -> None:
        if health != self.health:
            self.health = health
            if self._notes_state:
                self.history.note_health(health)
            self._outbox.note(lambda listener: listener.on_health(health))

    def _note_outcomes(self) -> None:
        if self._under_way and (cause := self._supervisor.state.value):
            self.driver.lose_track(cause, "" if self._supervisor.is_closed else self.health.text)
        for action in list(self._under_way):
            if action.noted is not action.outcome.verdict:
                self._report(action)
            if action.noted is not Verdict.UNDER_WAY:
                self._under_way.pop(action, None)

    def _report(self, action: Action) -> None:
        # Its first event is dated when it was asked for, and so stands before what it has caused.
        age = time.monotonic() - action.began_at if action.noted is None else 0.0
        report = action.report()
        self._outbox.then(lambda: self.history.note_action(report, age))
        self._outbox.then(lambda: self.actions.publish(action, report))
        self._outbox.note(lambda listener: listener.on_action(report))

    def _note_options(self) -> None:
        if (options := dict(self.driver.options)) != self._options:
            new = {key: value for key, value in options.items() if value != self._options[key]}
            self._options = options
            self._outbox.note(lambda listener: listener.on_options(new))

    def _tell(self) -> None:
        """After reads, which leave it to the background thread to settle any news."""
        self._outbox.tell()
        if self._find_health() != self.health or self.driver.options != self._options:
            self._note_news()

    def _note_news(self) -> None:
        self._has_news = True
        self._worker.wake()

    # The background thread.

    def step(self) -> float:
        """Do the most urgent piece of background work. Returns the seconds until the next."""
        now, link = self._clock.monotonic(), self.driver.link
        self._tick_if_due()
        read_due, parameters = self._schedule.due(now)
        jobs: list[tuple[float, Callable[[], None]]] = [
            (-math.inf if self._has_news else math.inf, self._pass_on_news),
            (self._tick_due, self._tick),
            (read_due, lambda: self._read_as_planned(parameters)),
        ]
        if self._running_command:  # An outage ends it before we connect again.
            jobs.append((self._advanced_at if link.is_up else -math.inf, self._advance_command))
        jobs.append((self._supervisor.due(now), self._check if link.is_up else self._connect))
        due, job = min(jobs, key=lambda each: each[0])
        if due > now:
            return due - now
        with suppress(LineBusyError, StillLoadingError):  # It is still due, so it runs again.
            job()
        return 0.0

    def _step_or_fault(self) -> float:
        """If the thread ended, the last health would stand for ever."""
        try:
            return self.step()
        except BaseException as error:
            before = self.health
            self._supervisor.go_blind(error)
            self._note_health(self._find_health())
            if self.health != before:
                logging.getLogger(__name__).exception("The background work has failed.")
            self._note_outcomes()
            with suppress(BaseException):
                self._outbox.tell()
            return _PAUSE_AFTER_BUG

    def _pass_on_news(self) -> None:
        with self._turn(Call(self._background_seconds, Priority.BACKGROUND), first=True):
            self._has_news = False

    def _tick_if_due(self) -> None:
        if self._clock.monotonic() >= self._tick_due - _TICK_SLACK:  # Early, to save a wake-up.
            self._tick()

    def _tick(self) -> None:
        self._tick_due = self._clock.monotonic() + _TICK_SECONDS
        self._outbox.now()  # It notices a step of the clock, even if nothing is read.
        self.history.flush()
        self._outbox.note(lambda listener: listener.on_tick())
        self._outbox.tell()

    def _connect(self) -> None:
        """Connect without taking the turn, so that clients fail at once meanwhile."""
        if self._was_up:  # Tell listeners of the outage first, however short it is.
            self._pass_on_news()
        with Call(self._background_seconds, Priority.BACKGROUND):
            self._supervisor.connect()
        self._has_news = not self.driver.link.is_up

    def _check(self) -> None:
        with self._turn(Call(self._background_seconds, Priority.BACKGROUND), first=True):
            self._supervisor.check()

    def _read_as_planned(self, due: list[Parameter[Any]]) -> None:
        batch, began_at = next(self._sampler.batches(due)), self._clock.monotonic()
        call = Call(self._background_seconds / 2, Priority.BACKGROUND)
        try:
            with call.interruptible():
                self._read(call, batch)
            now, line = self._clock.monotonic(), self.driver.link.line
            # The units of a bus share its spare time.
            cost = (now - began_at) * (len(line.units) if line else 1) / len(batch)
            for parameter in batch:
                for request in self._schedule.note_read(parameter, now, cost):
                    self._outbox.then(request.set)
        finally:
            self._tell()

    def _advance_command(self) -> None:
        if command := self._running_command:
            with self._turn(Call(self._background_seconds, Priority.ACTION)) as changed:
                command.advance()
                if command.outcome.has_ended:
                    changed |= self._sampler.changed_with(command.changes)
            self._advanced_at = self._clock.monotonic()
