"""Driver for the COMET motorized vacuum capacitor."""

from collections.abc import Callable
from typing import Any

from protocols.codec import FLAG, INTEGER, TEXT, Series
from protocols.comet import frames, registers
from protocols.comet.channel import Channel
from protocols.comet.codecs import TENTHS
from protocols.comet.curve import Curve
from protocols.comet.frames import MICRO_STEPS_PER_STEP, MOST_CURVE_POINTS, Code, Selector
from protocols.comet.motion import Goal, Motion
from protocols.comet.move_times import MoveTimes
from protocols.comet.plans import Plan, Planner, Target
from protocols.comet.registers import (
    CAPACITANCE,
    MICRO_STEP,
    SPEED,
    STATUS,
    STEP,
    STORED,
    STORED_SLOTS,
    Number,
    Text,
)
from protocols.comet.status import Error, Status
from protocols.comet.travel import Travel
from protocols.comet.watch import Watch
from protocols.command import Argument, command
from protocols.driver import baud_rate_option
from protocols.errors import BusyError, InvalidValueError, NoMeasurementError
from protocols.health import Condition, Health
from protocols.line import current_call
from protocols.motor import Motor, Move, move_timeout_option
from protocols.option import BOOLEAN, Form, Option
from protocols.parameter import Kind, Parameter, Presets, checked
from protocols.register import Bits, Computed

_POSITION, _SPEED, _LIMITS, _ERRORS, _CURVE = "Position", "Speed", "Limits", "Errors", "C-curve"
_CHANGE_LIMIT = "This limit protects what the capacitor is part of. Change it?"
_MOST_STEPS = 0xFFFF
_MOST_PF = TENTHS.decode(0xFFFF)
_INDEX = Argument(int, "index", limits=(0, STORED_SLOTS - 1))
_SILENT = (
    "It is taking longer than expected, and the drive does not answer. Check its power and cable."
)


def _since(generation: str) -> Callable[["Comet"], None]:
    return lambda drive: drive._require(generation)


def _movable(register: Number) -> Computed["Comet"]:
    return Computed["Comet"](
        lambda drive: drive.fetch(register), lambda drive, to: drive._goto(Target(register, to))
    )


def _in_doubt(drive: "Comet", _: object) -> bool:
    return bool(drive._status.doubt)


def _error(bit: Error, doc: str) -> Parameter[bool]:
    return Parameter(
        Bits(STATUS, bit),
        FLAG,
        Kind.READING,
        requires=_since("2.1"),
        group=_ERRORS,
        expert=True,
        doc=doc,
    )


def _factory_limit(selector: Selector, doc: str) -> Parameter[float]:
    return Parameter(
        Number(selector),
        TENTHS,
        Kind.IDENTITY,
        unit="pF",
        requires=_since("2.2"),
        group=_LIMITS,
        expert=True,
        doc=doc,
    )


class Comet(Motor[Goal]):
    """A COMET motorized vacuum capacitor.

    `move_to` and `move_to_step` block until the drive has arrived. Every other move returns once
    the drive has accepted it, and `wait` blocks until it has ended.
    """

    baud_rates = (4800, 9600, 19200, 38400, 57600, 115200)
    bytes_per_read = 10
    unit_marks = ("serial_number",)

    baud_rate = baud_rate_option(baud_rates, 9600)
    move_timeout = move_timeout_option(60.0)
    read_while_moving = Option(
        BOOLEAN,
        default=False,
        doc="Read during a move, for live positions. The manual does not say that the drive "
        "allows it",
    )
    latched_reset = Option(
        Form("any text", str, multiline=True),
        default="",
        kept=True,
        doc="Why the position is in doubt. Initialize clears it",
    )

    capacitance = Parameter(
        _movable(CAPACITANCE),
        TENTHS,
        Kind.POSITION,
        unit="pF",
        limits=lambda drive: drive._capacitance_limits(),
        largest=_MOST_PF,
        target=lambda drive: (tenths := drive._target(CAPACITANCE)) and TENTHS.decode(tenths),
        doubtful=_in_doubt,
        period=0.5,
        main=True,
        doc="Capacitance at the step position, by the drive's C-curve. Writing starts a move",
    )
    step_position = Parameter(
        _movable(STEP),
        INTEGER,
        Kind.POSITION,
        unit="count",
        limits=lambda drive: drive._travel.limits(STEP),
        largest=_MOST_STEPS,
        target=lambda drive: drive._target(STEP),
        doubtful=_in_doubt,
        follows=(capacitance,),
        period=0.5,
        step=10,
        doc="Position in full steps. Writing starts a move",
    )
    micro_step_position = Parameter(
        Computed["Comet"](
            lambda drive: drive._read_micro_steps(),
            lambda drive, to: drive._goto(Target(MICRO_STEP, to)),
        ),
        INTEGER,
        Kind.POSITION,
        unit="count",
        limits=lambda drive: drive._travel.limits(MICRO_STEP),
        largest=_MOST_STEPS * MICRO_STEPS_PER_STEP,
        target=lambda drive: drive._target(MICRO_STEP),
        doubtful=_in_doubt,
        follows=(capacitance,),
        expert=True,
        doc="Position in micro-steps, 16 to a full step. Writing starts a move",
    )
    stored_positions = Parameter(
        Computed["Comet"](
            lambda drive: drive._read_stored(), lambda drive, to: drive._store_all(to)
        ),
        Series(int, STORED_SLOTS),
        Kind.SETTING,
        unit="count",
        requires=_since("2.1"),
        group=_POSITION,
        presets=Presets(step_position, go="GotoStoredPosition", store="StoreStepPosition"),
        doc="The ten step positions in the drive's EEPROM. Writing stores those that differ",
    )
    acceleration = Parameter(
        Bits(SPEED, 0x0F00),
        INTEGER,
        Kind.SETTING,
        limits=(0, 15),
        group=_SPEED,
        expert=True,
        doc="Acceleration code. The vendor recommends 5",
    )
    start_speed = Parameter(
        Bits(SPEED, 0x00F0),
        INTEGER,
        Kind.SETTING,
        limits=(0, 14),
        group=_SPEED,
        expert=True,
        doc="Start speed code. It must be below the driving speed",
    )
    driving_speed = Parameter(
        Bits(SPEED, 0x000F),
        INTEGER,
        Kind.SETTING,
        limits=(1, 15),
        group=_SPEED,
        expert=True,
        doc="Driving speed code. 15 is the data sheet's maximum, and each code less takes off "
        "1/16 of that",
    )
    lower_customer_limit = Parameter(
        registers.LOWER_LIMIT,
        TENTHS,
        Kind.SETTING,
        unit="pF",
        limits=lambda drive: (drive.lower_factory_limit, drive._last_limit(registers.UPPER_LIMIT)),
        largest=_MOST_PF,
        requires=_since("2.2"),
        group=_LIMITS,
        confirm=_CHANGE_LIMIT,
        doc="No move goes below this, except an initialization",
    )
    upper_customer_limit = Parameter(
        registers.UPPER_LIMIT,
        TENTHS,
        Kind.SETTING,
        unit="pF",
        limits=lambda drive: (drive._last_limit(registers.LOWER_LIMIT), drive.upper_factory_limit),
        largest=_MOST_PF,
        requires=_since("2.2"),
        group=_LIMITS,
        confirm=_CHANGE_LIMIT,
        doc="No move goes above this, except an initialization",
    )
    lower_factory_limit = _factory_limit(Selector.LOWER_FACTORY_LIMIT, "The lowest customer limit")
    upper_factory_limit = _factory_limit(Selector.UPPER_FACTORY_LIMIT, "The highest customer limit")
    min_capacitance = Parameter(
        registers.MIN_CAPACITANCE,
        TENTHS,
        Kind.IDENTITY,
        unit="pF",
        group=_LIMITS,
        doc="Capacitance at the lower end of the travel",
    )
    max_capacitance = Parameter(
        registers.MAX_CAPACITANCE,
        TENTHS,
        Kind.IDENTITY,
        unit="pF",
        group=_LIMITS,
        doc="Capacitance at the upper end of the travel",
    )
    min_step_position = Parameter(
        registers.MIN_STEP,
        INTEGER,
        Kind.IDENTITY,
        unit="count",
        group=_LIMITS,
        expert=True,
        doc="Step position at the lower end of the travel",
    )
    max_step_position = Parameter(
        registers.MAX_STEP,
        INTEGER,
        Kind.IDENTITY,
        unit="count",
        group=_LIMITS,
        expert=True,
        doc="Step position at the upper end of the travel",
    )
    curve_steps = Parameter(
        Computed["Comet"](lambda drive: drive._curve().steps),
        Series(int, MOST_CURVE_POINTS),
        Kind.IDENTITY,
        unit="count",
        group=_CURVE,
        doc="Step positions of the C-curve's points",
    )
    curve_capacitances = Parameter(
        Computed["Comet"](lambda drive: tuple(map(TENTHS.decode, drive._curve().capacitances))),
        Series(float, MOST_CURVE_POINTS, TENTHS.resolution),
        Kind.IDENTITY,
        unit="pF",
        group=_CURVE,
        versus=curve_steps,
        doc="Capacitances of the C-curve's points",
    )
    temperature = Parameter(
        Number(Selector.TEMPERATURE, signed=True),
        TENTHS,
        Kind.READING,
        unit="degC",
        period=3.0,
        noise=0.5,
        doc="Temperature of the drive",
    )
    total_steps = Parameter(
        Number(Selector.TOTAL_STEPS),
        INTEGER,
        Kind.READING,
        unit="count",
        expert=True,
        doc="Full steps made in the drive's life",
    )
    total_initializations = Parameter(
        registers.INITIALIZATIONS,
        INTEGER,
        Kind.READING,
        unit="count",
        expert=True,
        doc="Initializations made in the drive's life",
    )
    overcurrent_a = _error(Error.OVERCURRENT_A, "OCA: overcurrent in bridge A, low side")
    overcurrent_b = _error(Error.OVERCURRENT_B, "OCB: overcurrent in bridge B, low side")
    overcurrent_high_side = _error(Error.OVERCURRENT_HIGH_SIDE, "OCHS: overcurrent, high side")
    undervoltage = _error(Error.UNDERVOLTAGE, "UV: the motor driver's supply is too low")
    overtemperature = _error(Error.OVERTEMPERATURE, "OT: the drive is too hot")
    position_in_doubt = Parameter(
        Computed["Comet"](lambda drive: drive._read_doubt()),
        FLAG,
        Kind.READING,
        follows=(overcurrent_a,),
        group=_POSITION,
        doc="True if the drive has been reset, or may have been, and has not been initialized "
        "since. Firmware 1.2 does not report a reset",
    )
    serial_number = Parameter(
        Text(Selector.SERIAL_NUMBER),
        TEXT,
        Kind.IDENTITY,
        requires=_since("2.1"),
        expert=True,
        doc="Serial number",
    )
    firmware_part_number = Parameter(
        Text(Selector.FIRMWARE),
        TEXT,
        Kind.IDENTITY,
        requires=_since("2.1"),
        expert=True,
        doc="The firmware's part number and revision",
    )
    firmware_generation = Parameter(
        Computed["Comet"](lambda drive: drive._channel.firmware.generation),
        TEXT,
        Kind.IDENTITY,
        expert=True,
        doc="1.2, 2.1 or 2.2, by the reads that the drive answers",
    )
    configuration = Parameter(
        Number(Selector.CONFIGURATION),
        INTEGER,
        Kind.IDENTITY,
        expert=True,
        doc="The firmware's configuration word. The manual does not give its meaning",
    )

    def __init__(self, port: str, *, name: str = "", **options: object) -> None:
        super().__init__(port, name=name, **options)
        self._status = Status()
        self._channel: Channel = Channel(self, self._status, self._require_readable)
        channel, status = self._channel, self._status
        self._travel = Travel(channel)
        self._planner = Planner(channel, self._travel)
        self._watch = Watch(channel, status)
        self._motion = Motion(channel, status, self._travel, self._watch, MoveTimes(self.timeout))
        self.keep_doubt(self.latched_reset, lambda doubt: None)

    @property
    def health(self) -> Health:
        move, health = self._move, super().health
        if move is not None and move.goal.is_silent and health.condition is Condition.MOVING:
            return Health(Condition.MOVING, f"{health.text} {_SILENT}")
        return health

    def is_worth_asking(self, parameter: Parameter[Any]) -> bool:
        return self.read_while_moving or super().is_worth_asking(parameter)

    def keeps(self, parameter: Parameter[Any]) -> bool:
        """Reading the micro-step position after every move would slow a scan down."""
        return parameter is not Comet.micro_step_position

    def close(self) -> None:
        super().close()
        self._status.save()  # The last exchange may have told of a reset.

    def move_to(self, capacitance: float, timeout: float | None = None) -> None:
        """Move to a capacitance in pF, and block until the drive has arrived."""
        self.capacitance = capacitance
        self.wait(timeout)

    def move_to_step(self, step_position: int, timeout: float | None = None) -> None:
        """Move to a step position, and block until the drive has arrived."""
        self.step_position = step_position
        self.wait(timeout)

    @command(confirm="Run to both end stops, beyond any customer limit? Switch the RF off first.")
    def initialize(self) -> None:
        """Find both end stops, and end at the minimum. Ends any doubt about the position."""
        self._begin(lambda: Plan(frames.request(Code.INITIALIZE)))

    @command(confirm="Run to the lower end stop, beyond any customer limit?")
    def initialize_reduced(self) -> None:
        """Find the end stop at the minimum only. Ends any doubt about the position."""
        self._begin(lambda: Plan(frames.request(Code.INITIALIZE_REDUCED)))

    @command(Argument(int, "number of steps", limits=(-(2**15), 2**15 - 1)))
    def move_steps(self, count: int) -> None:
        """Move by a number of full steps. A negative number moves towards the minimum."""
        self._begin(lambda: self._planner.move_by(STEP, count))

    @command(Argument(int, "number of micro-steps"), expert=True)
    def move_micro_steps(self, count: int) -> None:
        """Move by a number of micro-steps. A negative number moves towards the minimum."""
        self._begin(lambda: self._planner.move_by(MICRO_STEP, count))

    @command(caption="Go to minimum", confirm="Move to the lowest capacitance allowed?")
    def goto_minimum(self) -> None:
        """Move to the lower customer limit; before firmware 2.2, to the lower end."""
        self._begin(lambda: self._planner.goto_end(upper=False))

    @command(caption="Go to maximum", confirm="Move to the highest capacitance allowed?")
    def goto_maximum(self) -> None:
        """Move to the upper customer limit; before firmware 2.2, to the upper end."""
        self._begin(lambda: self._planner.goto_end(upper=True))

    @command(_INDEX, caption="Go to stored position")
    def goto_stored_position(self, index: int) -> None:
        """Move to one of the ten stored positions."""
        self._require("2.1")
        slot = _checked_index(index)
        self._begin(lambda: self._planner.goto_stored(slot))

    @command(
        _INDEX,
        Argument(int, "step position", limits=(0, _MOST_STEPS)),
        changes=(stored_positions,),
    )
    def store_step_position(self, index: int, step_position: int) -> None:
        """Write one of the ten stored positions. Nothing moves."""
        self.require_write_access()
        self._require("2.1")
        STORED[_checked_index(index)].write(self._channel, self._checked_stored(step_position))

    @command(_INDEX, changes=(stored_positions,))
    def store_current_position(self, index: int) -> None:
        """Write the present step position to one of the ten stored positions. Nothing moves."""
        self.require_write_access()
        self._require("2.1")
        with self._motion_turn():
            self._require_rest()
            if self.position_in_doubt:
                raise NoMeasurementError("The position is in doubt. Run Initialize first.")
            self.store_step_position(index, self.step_position)

    def keep_doubt(self, doubt: str, store: Callable[[str], None]) -> None:
        """Let `position_in_doubt` outlive this driver. Call it before connecting.

        `store` gets the cause of each new doubt, and "" when that ends. `doubt` is the last
        text that it got.
        """

        def remember(cause: str) -> None:
            self.options["latched_reset"] = cause
            self.on_news()
            store(cause)

        self._status.recall(doubt, remember)

    def _require(self, generation: str) -> None:
        self.require_link()
        self._channel.firmware.require(generation)

    @property
    def _curve_points(self) -> bytes:
        return self._channel.recall(Selector.CURVE)

    def _curve(self) -> Curve:
        return self._travel.curve(self._curve_points)

    def _capacitance_limits(self) -> tuple[float, float]:
        low, high = self._travel.limits(CAPACITANCE)
        return TENTHS.decode(low), TENTHS.decode(high)

    def _last_limit(self, limit: Number) -> float:
        return TENTHS.decode(limit.recall(self._channel))

    def _read_micro_steps(self) -> int:
        try:
            return int(self.fetch(MICRO_STEP))
        except BusyError:
            # A client sees a position in motion marked as changing. A script would not.
            if not current_call().has_client or self._watch.resting_at is None:
                raise
            return self._watch.resting_at * MICRO_STEPS_PER_STEP

    def _read_doubt(self) -> bool:
        self._watch.read_status()
        return bool(self._status.doubt)

    def _read_stored(self) -> tuple[int, ...]:
        return registers.read_stored_positions(self._channel)

    def _store_all(self, positions: tuple[int, ...]) -> None:
        if len(positions) != STORED_SLOTS:
            raise InvalidValueError(f"Give {STORED_SLOTS} stored positions, not {len(positions)}.")
        # A slot that was never written may hold anything, so only changes are checked.
        changes = {
            slot: self._checked_stored(new)
            for slot, old, new in zip(STORED, self._read_stored(), positions, strict=True)
            if new != old
        }
        for slot, steps in changes.items():
            slot.write(self._channel, steps)

    def _checked_stored(self, steps: object) -> int:
        return checked("stored position", steps, INTEGER, self._travel.step_range())

    def _target(self, register: Number) -> int | None:
        move = self._move
        target = move.goal.target if move else self._motion.last_target
        return target.value if target and target.register == register else None

    def _goto(self, target: Target) -> None:
        self._begin(lambda: self._planner.goto(target))

    def _begin(self, make_plan: Callable[[], Plan]) -> None:
        """`make_plan` runs at rest, and no other move can begin between it and ours."""
        self.require_write_access()
        self.require_link()
        self._require_rest()
        with self._motion_turn():
            self._require_rest()
            plan = make_plan()
            move = self._motion.prepare(plan)
            self._start(move, lambda: self._motion.send(plan, move.goal))

    def _require_readable(self, selector: Selector) -> None:
        """By default a moving drive is asked only what we cannot do without."""
        move = self._move
        if move is None or self.read_while_moving or self.link.is_connecting:
            return
        if not self._motion.needs(move, selector):
            self._require_rest()

    def _ping(self) -> None:
        STEP.read(self._channel)

    def _identify(self) -> None:
        if self._watch.greet(at_rest=self._move is None):
            self._adopt(self._motion.foreign_move())
        if self._move is None:
            self._motion.read_ahead()

    def _is_same_unit(self) -> bool:
        if self._channel.firmware.has("2.1"):
            return super()._is_same_unit()
        self._require_rest()
        ends = Selector.MAX_CAPACITANCE, Selector.MAX_STEP  # Firmware 1.2 has no serial number.
        return all(self._channel.recall(each) == self._channel.read(each) for each in ends)

    def _inspect(self) -> None:
        generation = self._channel.firmware.generation
        try:
            if self._watch.inspect():
                self._adopt(self._motion.foreign_move())
        finally:
            if self._channel.firmware.generation != generation:
                self._identity.clear()

    def _has_stopped(self, move: Move[Goal]) -> bool:
        return self._motion.has_stopped(move, may_read=self.read_while_moving)

    def _missed(self, move: Move[Goal]) -> str | None:
        return self._motion.missed(move)

    def _health_at_rest(self) -> Health:
        return self._status.health

    def _on_stray(self, data: bytes) -> None:
        self._channel.announcements.overhear(data)


def _checked_index(index: object) -> int:
    return checked("index of a stored position", index, INTEGER, _INDEX.limits)
