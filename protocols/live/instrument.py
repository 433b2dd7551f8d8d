"""The object between a driver and any front end."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, Generic, Protocol, Self, TypeVar

from protocols.command import Command, command_of
from protocols.driver import Driver, StillLoadingError
from protocols.errors import (
    BusyError,
    InstrumentError,
    InvalidValueError,
    LineBusyError,
    LinkError,
)
from protocols.health import Health
from protocols.line import Call, Priority
from protocols.live.journal import Journal, Listener
from protocols.live.outcome import Moves
from protocols.live.poller import Poller
from protocols.live.sampler import Sampler
from protocols.live.samples import Sample
from protocols.live.schedule import SPARE_PERIOD, Schedule
from protocols.live.supervisor import CONNECTING, Supervisor
from protocols.live.turns import Turns
from protocols.live.work import Work
from protocols.live.worker import Context, Worker
from protocols.parameter import Kind, Parameter

D = TypeVar("D", bound=Driver)
T = TypeVar("T")

CALL_SECONDS = 2.4
"""The deadline of a client's call. With a last reply on its way, it still ends within 3 s."""
_BACKGROUND_SECONDS = 8.0
_BACKGROUND_TIMEOUTS = 20
_FIRST_CONNECTION_SECONDS = 0.7
_TICK_SECONDS, _TICK_SLACK = 1.3, 0.5


class Clock(Protocol):
    """The functions of the module `time` that `Live` uses, so that tests can replace them."""

    def monotonic(self) -> float: ...

    def time(self) -> float: ...


class Live(Generic[D]):
    """Connects, follows health and moves, samples values, and tells listeners in one order.

    It owns the driver from now on. Every method is safe to call from any thread, and one that
    reads or acts returns only once the listeners have heard of its result.
    """

    def __init__(
        self,
        driver: D,
        *listeners: Listener,
        clock: Clock = time,
        spare_period: float = SPARE_PERIOD,
    ) -> None:
        self.driver = driver
        self.health = CONNECTING
        self._clock = clock
        self._journal = Journal(listeners, clock.time)
        self._schedule = Schedule(spare_period)
        self._turns = Turns(driver.link.settings.reserve_seconds)
        self._background_seconds = max(_BACKGROUND_SECONDS, _BACKGROUND_TIMEOUTS * driver.timeout)
        self._sampler = Sampler(driver, self._journal, self._schedule, self._turns, clock.monotonic)
        self._options = dict(driver.options)
        self._work: Work | None = None
        self._moves = Moves()
        self._was_up = self._has_news = False
        self._supervisor = Supervisor(driver, clock.monotonic)
        self._poller = Poller(driver, self._sampler, self._supervisor, self._turns, clock.monotonic)
        self._tick_due = self._worked_at = clock.monotonic()
        self._worker = Worker(self.step, driver.link.settings.name)
        driver.auto_connect = False
        driver.on_news = driver.link.on_down = self._note_news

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

    def close(self) -> None:
        """Let a running action end, then free the port."""
        self._worker.stop()
        if (holder := self._turns.holder) and holder.is_action:
            with suppress(LineBusyError), self._turns.take(Call(CALL_SECONDS), first=True):
                pass
        self.driver.close()
        self._worker.join()
        self._moves.close()
        if work := self._work:
            work.abandon()
        self._schedule.abandon()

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

    def refresh(self, parameters: Iterable[Parameter[Any]], wait: float = 0.0) -> bool:
        """Have values read in the background. Returns whether that was done within `wait` s."""
        ends_at = time.monotonic() + wait
        requests = self._schedule.request(parameters, self._clock.monotonic())
        self._worker.wake()
        has_ended = all(each.wait(ends_at - time.monotonic()) for each in requests)
        return has_ended and not self._schedule.is_abandoned

    def poll(self, parameters: Sequence[Parameter[Any]], period: float, wait: float) -> bool:
        """As `refresh`, for a thread that asks every `period` and can do the work itself."""
        ends_at, wakes = time.monotonic() + wait, self._worker.wakes
        is_idle = self.driver.link.is_up and not (self._has_news or self._schedule.requested)
        if wait and is_idle and (call := self._poller.new_call(period, self._background_seconds)):
            is_read = self._poller.read(call, parameters)
            if is_read and self._poller.check(call, period):
                self._tick_if_due()
                if self._schedule.is_empty and not self._has_news:
                    self._worker.relieve(wakes)
            elif call.gives_way or self._supervisor.due(now := self._clock.monotonic()) <= now:
                self._worker.wake()
            self._tell()
            if is_read:
                return True
        return self.refresh(parameters, ends_at - time.monotonic())

    def read(self, *parameters: Parameter[Any]) -> list[Sample]:
        """A fresh sample of each. One that fails holds its error; nothing is raised."""
        ends_at, asked_in = self._admit(), self._turns.count
        found: dict[Parameter[Any], Sample] = {}
        for batch in self._sampler.batches(parameters):
            while batch[0] not in found:
                call = Call(ends_at - time.monotonic(), has_client=True)
                is_local = batch[0].kind is Kind.DIAGNOSTIC and not batch[0].streamed
                try:
                    with nullcontext() if is_local else self._turns.take(call):
                        found |= {each: self._sampler.shared(each, asked_in) for each in batch}
                except (LineBusyError, StillLoadingError) as error:
                    if not self._can_try_again(call, error):
                        found |= dict.fromkeys(batch, Sample(error=error, time=self._journal.now()))
        self._tell()
        return [found[each] for each in parameters]

    def write(self, parameter: Parameter[T], value: T) -> None:
        """Returns once the instrument has taken the value. A move has then only begun."""
        self._act(lambda: self.driver.write(parameter, value), (parameter,))

    def call(self, method: Callable[..., T], *arguments: Any) -> T:
        """Run a driver's command, as in `live.call(Comet.move_steps, 10)`.

        Long work that outlasts the call goes on, and health tells how it ends.
        """
        declared = command_of(method) or Command(method.__name__, "", changes=None)
        bound = getattr(self.driver, method.__name__)
        if not hasattr(bound, "steps"):
            return self.perform(declared, lambda: bound(*arguments))  # type: ignore[no-any-return]

        def begin() -> Work:
            self._work = Work(declared, bound.steps(self.driver, *arguments))
            return self._work

        ends_at = time.monotonic() + CALL_SECONDS
        work = self.perform(declared, begin)
        if not work.has_ended:
            work.told.wait(ends_at - time.monotonic())
        if work.error:
            raise work.error
        return None  # type: ignore[return-value]

    def perform(self, declared: Command, action: Callable[[], T]) -> T:
        """Run any function that uses the driver as the command `declared`."""
        if declared.acts:
            self.driver.require_write_access()
        return self._act(action, declared.changes, acts=declared.acts)

    def complete(self, action: Callable[[], T]) -> T:
        """Run a function that calls `write` or `call`, and wait for the move or work it begins.

        Raises if that fails. In either case, listeners have received the changed values by then.
        """
        past_move = move if (move := self._moves.latest) and move.done() else None
        past_work = self._work
        result = action()
        try:
            if (work := self._work) and work is not past_work and not work.has_ended:
                work.told.wait()
            if work and work is not past_work and work.error:
                raise work.error
            if (move := self._moves.latest) and move is not past_move:
                move.result()
        finally:
            self.refresh(list(self._schedule.requested), _BACKGROUND_SECONDS)
            self._journal.tell()
        return result

    def step(self) -> float:
        """Do the most urgent piece of background work. Returns the seconds until the next."""
        now, link = self._clock.monotonic(), self.driver.link
        self._tick_if_due()
        read_due, parameters = self._schedule.due(now)
        jobs: list[tuple[float, Callable[[], None]]] = [
            (-math.inf if self._has_news else math.inf, self._pass_on_news),
            (self._tick_due, self._tick),
            (read_due, lambda: self._read_in_background(parameters)),
        ]
        if self._work and not self._work.has_ended:  # An outage ends it before we connect again.
            jobs.append((self._worked_at if link.is_up else -math.inf, self._advance_work))
        jobs.append((self._supervisor.due(now), self._check if link.is_up else self._connect))
        due, job = min(jobs, key=lambda each: each[0])
        if due > now:
            return due - now
        with suppress(LineBusyError, StillLoadingError):  # It is still due, so it runs again.
            job()
        return 0.0

    def _act(
        self, action: Callable[[], T], changes: Iterable[Parameter[Any]] | None, acts: bool = True
    ) -> T:
        ends_at, counters = self._admit(), self.driver.link.counters
        while True:
            call = Call(ends_at - time.monotonic(), Priority.ACTION, has_client=True)
            try:
                with self._turn(call, first=True) as changed:
                    work, exchanges = self._work, counters.exchanges
                    if acts and work and not work.has_ended:
                        raise BusyError(f"{work.name} is running. Wait until it has ended.")
                    try:
                        result = action()
                    except Exception:
                        if counters.exchanges != exchanges:
                            changed |= self._sampler.changed_with(changes)
                        raise
                    changed |= self._sampler.changed_with(changes)
                    if acts and self._work is work:
                        self._work = None  # Health stops showing the last long command's result.
                    return result
            except StillLoadingError as error:
                if not self._can_try_again(call, error):
                    raise
            finally:
                self._worker.wake()

    def _admit(self) -> float:
        """Return a client's deadline. Just after the start, wait for the first connection."""
        ends_at = time.monotonic() + CALL_SECONDS
        if not self._supervisor.has_tried.is_set():
            self._supervisor.has_tried.wait(_FIRST_CONNECTION_SECONDS)
        return ends_at

    def _can_try_again(self, call: Call, error: InstrumentError) -> bool:
        if isinstance(error, StillLoadingError):
            missing = self._sampler.missing(Kind.IDENTITY)
            return bool(missing) and self.refresh(missing, call.remaining - self.driver.timeout)
        return call.gives_way and call.remaining > self.driver.timeout

    @contextmanager
    def _turn(self, call: Call, *, first: bool = False) -> Iterator[set[Parameter[Any]]]:
        """Take the turn. Values that the block adds to the yielded set are published at its end."""
        try:
            with self._turns.take(call, first=first):
                changed: set[Parameter[Any]] = set()
                try:
                    yield changed
                finally:
                    call.has_had_line = True  # No action may interrupt the read-back.
                    self._settle(changed)
        finally:
            self._journal.tell()

    def _settle(self, changed: set[Parameter[Any]]) -> None:
        """Queue the changed values for listeners, then any new health, then changed options."""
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
        if health != self.health:
            self.health = health
            self._journal.note(lambda listener: listener.on_health(health))
            self._moves.follow(health, self.driver.shortfall)
        if (options := dict(self.driver.options)) != self._options:
            new = {key: value for key, value in options.items() if value != self._options[key]}
            self._options = options
            self._journal.note(lambda listener: listener.on_options(new))
        self._supervisor.follow_check_period()

    def _find_health(self) -> Health:
        if trouble := self._supervisor.trouble:
            return trouble
        return self._work.added_to(self.driver.health) if self._work else self.driver.health

    def _tell(self) -> None:
        """After turns that did not settle. The background thread does that, if there is news."""
        self._journal.tell()
        if self._find_health() != self.health or self.driver.options != self._options:
            self._note_news()

    def _note_news(self) -> None:
        self._has_news = True
        self._worker.wake()

    def _pass_on_news(self) -> None:
        with self._turn(Call(self._background_seconds, Priority.BACKGROUND), first=True):
            self._has_news = False

    def _tick_if_due(self) -> None:
        if self._clock.monotonic() >= self._tick_due - _TICK_SLACK:  # Early, to save a wake-up.
            self._tick()

    def _tick(self) -> None:
        self._tick_due = self._clock.monotonic() + _TICK_SECONDS
        self._journal.note(lambda listener: listener.on_tick())
        self._journal.tell()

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

    def _read_in_background(self, due: list[Parameter[Any]]) -> None:
        requests: list[threading.Event] = []
        call = Call(self._background_seconds / 2, Priority.BACKGROUND)
        try:
            with self._turn(call), call.interruptible():
                for parameter in next(self._sampler.batches(due)):
                    requests += self._sampler.read_as_planned(parameter)
        finally:
            for request in requests:
                request.set()

    def _advance_work(self) -> None:
        if work := self._work:
            with self._turn(Call(self._background_seconds, Priority.ACTION)) as changed:
                work.advance()
                if work.has_ended:
                    changed |= self._sampler.changed_with(work.changes)
            self._worked_at = self._clock.monotonic()
            if work.has_ended:
                work.told.set()
