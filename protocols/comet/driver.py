"""Driver for the COMET motorized vacuum capacitor."""

from collections.abc import Callable
from typing import Any

from protocols.codec import FLAG, INTEGER, TEXT, Series
from protocols.comet import frames
from protocols.comet.frames import MOST_CURVE_POINTS, Code, Selector
from protocols.comet.registers import (
    CAPACITANCE,
    INITIALIZATIONS,
    LOWER_LIMIT,
    MICRO_STEP,
    SPEED,
    STATUS,
    STEP,
    STORED,
    UPPER_LIMIT,
    Number,
    Text,
)
from protocols.comet.status import Error
from protocols.comet.travel import TENTHS, Travel
from protocols.driver import baud_rate_option
from protocols.errors import InvalidValueError
from protocols.motor import move_timeout_option
from protocols.option import Form, Option
from protocols.parameter import Kind, Parameter, checked
from protocols.register import Bits, Computed


def _since(generation: str) -> Callable[["Comet"], None]:
    return lambda drive: drive._require(generation)


def _movable(register: Number) -> Computed["Comet"]:
    return Computed(lambda drive: drive.fetch(register), lambda d, to: d._goto(register, to))


def _in_doubt(drive: "Comet", _: object) -> bool:
    return bool(drive._status.doubt)


def _error(bit: Error, doc: str) -> Parameter[bool]:
    return Parameter(Bits(STATUS, bit), FLAG, Kind.READING, requires=_since("2.1"), doc=doc)


def _factory_limit(selector: Selector, doc: str) -> Parameter[float]:
    return Parameter(
        Number(selector), TENTHS, Kind.IDENTITY, unit="pF", requires=_since("2.2"), doc=doc
    )


class Comet(Travel):
    """`move_to` and `move_to_step` block. Every other move returns once the drive has accepted
    it, and `wait` blocks until it has ended.
    """

    baud_rates = (4800, 9600, 19200, 38400, 57600, 115200)
    bytes_per_read = 10

    baud_rate = baud_rate_option(baud_rates, 9600)
    move_timeout = move_timeout_option(60.0)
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
        target=lambda drive: (tenths := drive._target(CAPACITANCE)) and TENTHS.decode(tenths),
        doubtful=_in_doubt,
        doc="Capacitance at the step position, by the drive's C-curve. Writing starts a move",
    )
    step_position = Parameter(
        _movable(STEP),
        INTEGER,
        Kind.POSITION,
        unit="count",
        limits=lambda drive: drive._limits(STEP),
        target=lambda drive: drive._target(STEP),
        doubtful=_in_doubt,
        follows=(capacitance,),
        doc="Position in full steps. Writing starts a move",
    )
    micro_step_position = Parameter(
        _movable(MICRO_STEP),
        INTEGER,
        Kind.POSITION,
        unit="count",
        limits=lambda drive: drive._limits(MICRO_STEP),
        target=lambda drive: drive._target(MICRO_STEP),
        doubtful=_in_doubt,
        follows=(capacitance,),
        doc="Position in micro-steps, 16 to a full step. Writing starts a move",
    )
    stored_positions = Parameter(
        Computed(lambda drive: tuple(map(drive.fetch, STORED)), lambda d, to: d._store_all(to)),
        Series(int, len(STORED)),
        Kind.SETTING,
        unit="count",
        requires=_since("2.1"),
        doc="The ten step positions in the drive's EEPROM. Writing stores those that differ",
    )
    acceleration = Parameter(
        Bits(SPEED, 0x0F00),
        INTEGER,
        Kind.SETTING,
        limits=(0, 15),
        doc="Acceleration code. The vendor recommends 5",
    )
    start_speed = Parameter(
        Bits(SPEED, 0x00F0),
        INTEGER,
        Kind.SETTING,
        limits=(0, 14),
        doc="Start speed code. It must be below the driving speed",
    )
    driving_speed = Parameter(
        Bits(SPEED, 0x000F),
        INTEGER,
        Kind.SETTING,
        limits=(1, 15),
        doc="Driving speed code. 15 is the data sheet's maximum, and each code less takes off "
        "1/16 of that",
    )
    lower_customer_limit = Parameter(
        LOWER_LIMIT,
        TENTHS,
        Kind.SETTING,
        unit="pF",
        limits=lambda drive: (drive.lower_factory_limit, drive.upper_customer_limit),
        requires=_since("2.2"),
        doc="No move goes below this, except an initialization",
    )
    upper_customer_limit = Parameter(
        UPPER_LIMIT,
        TENTHS,
        Kind.SETTING,
        unit="pF",
        limits=lambda drive: (drive.lower_customer_limit, drive.upper_factory_limit),
        requires=_since("2.2"),
        doc="No move goes above this, except an initialization",
    )
    lower_factory_limit = _factory_limit(Selector.LOWER_FACTORY_LIMIT, "The lowest customer limit")
    upper_factory_limit = _factory_limit(Selector.UPPER_FACTORY_LIMIT, "The highest customer limit")
    curve_steps = Parameter(
        Computed(lambda drive: drive._curve().steps),
        Series(int, MOST_CURVE_POINTS),
        Kind.IDENTITY,
        unit="count",
        doc="Step positions of the C-curve's points",
    )
    curve_capacitances = Parameter(
        Computed(lambda drive: tuple(map(TENTHS.decode, drive._curve().capacitances))),
        Series(float, MOST_CURVE_POINTS, TENTHS.resolution),
        Kind.IDENTITY,
        unit="pF",
        doc="Capacitances of the C-curve's points",
    )
    temperature = Parameter(
        Number(Selector.TEMPERATURE, signed=True),
        TENTHS,
        Kind.READING,
        unit="degC",
        doc="Temperature of the drive",
    )
    total_steps = Parameter(
        Number(Selector.TOTAL_STEPS),
        INTEGER,
        Kind.READING,
        unit="count",
        doc="Full steps made in the drive's life",
    )
    total_initializations = Parameter(
        INITIALIZATIONS,
        INTEGER,
        Kind.READING,
        unit="count",
        doc="Initializations made in the drive's life",
    )
    overcurrent_a = _error(Error.OVERCURRENT_A, "OCA: overcurrent in bridge A, low side")
    overcurrent_b = _error(Error.OVERCURRENT_B, "OCB: overcurrent in bridge B, low side")
    overcurrent_high_side = _error(Error.OVERCURRENT_HIGH_SIDE, "OCHS: overcurrent, high side")
    undervoltage = _error(Error.UNDERVOLTAGE, "UV: the motor driver's supply is too low")
    overtemperature = _error(Error.OVERTEMPERATURE, "OT: the drive is too hot")
    position_in_doubt = Parameter(
        Computed(lambda drive: drive._read_doubt()),
        FLAG,
        Kind.READING,
        follows=(overcurrent_a,),
        doc="RESET, latched: the drive has been reset, or may have been, and not initialized "
        "since. Firmware 1.2 does not report a reset",
    )
    serial_number = Parameter(
        Text(Selector.SERIAL_NUMBER),
        TEXT,
        Kind.IDENTITY,
        requires=_since("2.1"),
        doc="Serial number",
    )
    firmware_part_number = Parameter(
        Text(Selector.FIRMWARE),
        TEXT,
        Kind.IDENTITY,
        requires=_since("2.1"),
        doc="The firmware's part number and revision",
    )
    firmware_generation = Parameter(
        Computed(lambda drive: drive._generation),
        TEXT,
        Kind.IDENTITY,
        doc="1.2, 2.1 or 2.2, by the reads that the drive answers",
    )
    configuration = Parameter(
        Number(Selector.CONFIGURATION),
        INTEGER,
        Kind.IDENTITY,
        doc="The firmware's configuration word. The manual does not give its meaning",
    )

    def __init__(self, port: str, *, name: str = "", **options: object) -> None:
        super().__init__(port, name=name, **options)
        self.keep_doubt(self.latched_reset, lambda doubt: None)

    def is_worth_asking(self, parameter: Parameter[Any]) -> bool:
        return self.read_while_moving or super().is_worth_asking(parameter)

    def move_to(self, capacitance: float, timeout: float | None = None) -> None:
        """Move to a capacitance in pF, and block until the drive has arrived."""
        self.capacitance = capacitance
        self.wait(timeout)

    def move_to_step(self, step_position: int, timeout: float | None = None) -> None:
        """Move to a step position, and block until the drive has arrived."""
        self.step_position = step_position
        self.wait(timeout)

    def initialize(self) -> None:
        """Find both end stops, whatever the customer limits, and end at the minimum."""
        self._initialize(Code.INITIALIZE)

    def initialize_reduced(self) -> None:
        """Find the end stop at the minimum only."""
        self._initialize(Code.INITIALIZE_REDUCED)

    def move_steps(self, count: int) -> None:
        self._move_by(STEP, count)

    def move_micro_steps(self, count: int) -> None:
        self._move_by(MICRO_STEP, count)

    def goto_minimum(self) -> None:
        """To the lower customer limit; before firmware 2.2, to the lower end."""
        self._goto_end(upper=False)

    def goto_maximum(self) -> None:
        """To the upper customer limit; before firmware 2.2, to the upper end."""
        self._goto_end(upper=True)

    def goto_stored_position(self, index: int) -> None:
        self._require("2.1")
        self._goto_stored(self._checked_index(index))

    def store_step_position(self, index: int, step_position: int) -> None:
        """Write one of the ten stored positions. Nothing moves."""
        self.require_write_access()
        self._require("2.1")
        self._set(self._store_request(self._checked_index(index), step_position))

    def keep_doubt(self, doubt: str, store: Callable[[str], None]) -> None:
        """Let `position_in_doubt` outlive this driver. Call it before connecting.

        `store` gets the cause of each new doubt, and "" when that ends. `doubt` is the last
        text that it got.
        """

        def remember(cause: str) -> None:
            self.options["latched_reset"] = cause
            store(cause)

        self._status.recall(doubt, remember)

    def _capacitance_limits(self) -> tuple[float, float]:
        low, high = self._limits(CAPACITANCE)
        return TENTHS.decode(low), TENTHS.decode(high)

    def _read_doubt(self) -> bool:
        if self._has("2.1"):
            self.fetch(STATUS)
        return bool(self._status.doubt)

    def _store_all(self, positions: tuple[int, ...]) -> None:
        if len(positions) != len(STORED):
            raise InvalidValueError(f"Give {len(STORED)} stored positions, not {len(positions)}.")
        # A slot that was never written may hold anything, so only changes are checked.
        requests = [
            self._store_request(index, steps)
            for index, steps in enumerate(positions)
            if steps != self.fetch(STORED[index])
        ]
        for request in requests:
            self._set(request)

    def _store_request(self, index: int, steps: object) -> bytes:
        position = checked("stored position", steps, INTEGER, self._step_range())
        return frames.request(Code.STORE_POSITION, bytes([index]) + position.to_bytes(2))
