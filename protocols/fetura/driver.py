"""Driver for the Excelitas Fetura+ zoom lens."""

import time
from enum import Enum

from protocols.codec import FLAG, INTEGER, TEXT, Choice, Codec, number
from protocols.driver import baud_rate_option, line_baud_rate_parameter
from protocols.errors import BadReplyError, NoMeasurementError
from protocols.fetura import frames
from protocols.fetura.magnification import (
    DECIMALS,
    POSITIONS,
    TABLE,
    MagnificationCurve,
    nominal_table,
)
from protocols.fetura.registers import LensRegister, command, synchronize
from protocols.line import Wire
from protocols.motor import Motor, Move, move_timeout_option
from protocols.option import Option, real_number
from protocols.parameter import Kind, Parameter
from protocols.register import Bits, Computed

_BUSY = LensRegister(0x03BD, while_busy=True)
_HOMED = LensRegister(0x03C0, while_busy=True)
_TARGET = LensRegister(0x03C7, settable=True, while_busy=True)
_REACHED = LensRegister(0x03C8, while_busy=True)
_CONFIGURATION = LensRegister(0x03CE, settable=True)
_FIRMWARE = LensRegister(0x03B4, wide=True)
_YEAR_MONTH_DAY = (LensRegister(0x03B6), LensRegister(0x03B7), LensRegister(0x03B8))

_CONTINUOUS_OFFSET = 1000
_RESET_SECONDS = 0.5
_START_SECONDS = 0.3
_FOREIGN_MOVE = "move begun elsewhere"
_UNQUALIFIED = "The vendor marks this as not fully qualified"


class ZoomMode(Enum):
    FAST = 0
    CONTINUOUS = _CONTINUOUS_OFFSET


class _SignedWord(Codec[float]):
    def decode(self, raw: int) -> float:
        return float(int.from_bytes(raw.to_bytes(2), signed=True))


class Fetura(Motor[int | None]):
    """A move's goal is a zoom position, or None for wherever the lens itself is heading."""

    baud_rates = frames.BAUD_RATES
    stop_bits = 2
    bytes_per_read = 23

    baud_rate = baud_rate_option(baud_rates, 9600)
    move_timeout = move_timeout_option(20.0)
    low_magnification = Option(
        real_number(0.001, 1000),
        default=0.52,
        doc="Magnification at position 1, with the tube and auxiliary lens in use",
    )
    magnification_table = Option(
        TABLE, default=(), doc="Measured magnifications, used in place of the nominal formula"
    )

    zoom_position = Parameter(
        Computed(lambda lens: lens._read_position(), lambda lens, to: lens._start_zoom(to)),
        INTEGER,
        Kind.POSITION,
        limits=POSITIONS,
        target=lambda lens: lens._target,
        doc="The last stable zoom position. Writing starts a move",
    )
    magnification = Parameter(
        Computed(
            lambda lens: lens._curve.magnification(lens.zoom_position),
            lambda lens, to: lens._start_zoom(lens._curve.position(to)),
        ),
        number(0.0001, decimals=DECIMALS),
        Kind.POSITION,
        limits=lambda lens: lens._curve.limits,
        target=lambda lens: lens._target and lens._curve.magnification(lens._target),
        follows=(zoom_position,),
        doc="Magnification at the zoom position. Writing starts a move to the nearest position",
    )
    zoom_mode = Parameter(
        Computed(lambda lens: lens._mode, lambda lens, mode: setattr(lens, "_mode", mode)),
        Choice(ZoomMode),
        Kind.SETTING,
        doc="How the next move runs. CONTINUOUS stays in focus; the vendor marks it as not "
        "fully qualified",
    )
    zoom_time = Parameter(
        LensRegister(0x03CD, settable=True),
        INTEGER,
        Kind.SETTING,
        unit="s",
        limits=(1, 10),
        doc=f"Duration of a continuous zoom over the whole range. {_UNQUALIFIED}",
    )
    joystick = Parameter(
        Bits(_CONFIGURATION, 0x04),
        FLAG,
        Kind.CONTROL,
        doc=f"The analog input moves the lens. {_UNQUALIFIED}",
    )
    auto_acknowledge = Parameter(
        Bits(_CONFIGURATION, 0x08),
        FLAG,
        Kind.SETTING,
        doc="The lens announces the end of each move. The driver works either way",
    )
    busy = Parameter(_BUSY, FLAG, Kind.READING, doc="A move, reset or homing is under way")
    homed = Parameter(_HOMED, FLAG, Kind.READING, doc="Homing is complete")
    temperature = Parameter(
        LensRegister(0x03DB),
        _SignedWord(float, 1),
        Kind.READING,
        unit="degC",
        doc="Temperature of the motion controller",
    )
    move_count = Parameter(
        LensRegister(0x03B9, wide=True),
        INTEGER,
        Kind.READING,
        unit="count",
        doc="Moves since manufacture",
    )
    serial_number = Parameter(
        Computed(lambda lens: str(lens.fetch(LensRegister(0x03B2, wide=True)))),
        TEXT,
        Kind.IDENTITY,
        doc="Serial number",
    )
    firmware_version = Parameter(
        Computed(lambda lens: "{}.{}".format(*divmod(lens.fetch(_FIRMWARE), 0x10000))),
        TEXT,
        Kind.IDENTITY,
        doc="Firmware version",
    )
    manufacturing_date = Parameter(
        Computed(lambda lens: "{:04}-{:02}-{:02}".format(*map(lens.fetch, _YEAR_MONTH_DAY))),
        TEXT,
        Kind.IDENTITY,
        doc="Date of manufacture, as year-month-day",
    )
    line_baud_rate = line_baud_rate_parameter(frames.BAUD_RATES)

    def __init__(self, port: str, *, name: str = "", **options: object) -> None:
        super().__init__(port, name=name, **options)
        table = self.magnification_table or nominal_table(self.low_magnification)
        self._curve = MagnificationCurve(table)
        self._mode = ZoomMode.FAST.value
        self._target: int | None = None
        self._resting_at: int | None = None

    def move_to(self, zoom_position: int, timeout: float | None = None) -> None:
        """Move, and block until the lens has arrived."""
        self.zoom_position = zoom_position
        self.wait(timeout)

    def reset(self) -> None:
        """Restart the lens's controllers, which then home. Returns at once; see `wait`."""

        def talk(wire: Wire) -> None:
            self.link.require_resync(_RESET_SECONDS + self.timeout)
            command(wire, frames.reset_request())

        self._start(Move("reset", None), lambda: self.exchange(talk), rescue=True)
        self._target = None

    def synchronize(self) -> None:
        """Run the manual's sync procedure. The driver does so by itself after any fault."""
        self.exchange(self._resync)

    def _start_zoom(self, position: int) -> None:
        def send() -> None:
            self._target = position
            _TARGET.write(self, position + self._mode)

        self._start(Move(f"move to zoom position {position}", position), send)

    def _read_position(self) -> int:
        position = _position(self.fetch(_REACHED))
        if not position:
            raise NoMeasurementError("The lens has not reached a stable position yet.")
        if not self.moving and position != self._resting_at:
            self._target = None  # The joystick has moved the lens since.
        return position

    def _change_baud_rate(self, baud_rate: int) -> None:
        self._require_baud_rate_change(baud_rate)

        def talk(wire: Wire) -> None:
            command(wire, frames.baud_rate_request(baud_rate))
            self._change_link(baud_rate=baud_rate)

        self.exchange_at_rest(talk)

    def _ping(self) -> None:
        self.fetch(_BUSY)

    def _identify(self) -> None:
        is_first = self._resting_at is None
        self._inspect()
        target = self.fetch(_TARGET)
        if is_first and target > _CONTINUOUS_OFFSET:
            self._mode = ZoomMode.CONTINUOUS.value
        self._target = _position(target) or None
        self._resting_at = _position(self.fetch(_REACHED))

    def _resync(self, wire: Wire) -> None:
        if self.link.is_connecting:
            wire.use_baud_rate(self.baud_rate)
        if synchronize(wire, attempts=5):
            return
        failure = wire.failure()
        # Nobody knows which rate the lens has after a reset or a power loss.
        if self.link.is_connecting and self.link.controls_baud_rate:
            for rate in self.baud_rates:
                if rate != self.baud_rate:
                    wire.use_baud_rate(rate)
                    if synchronize(wire, attempts=2):
                        return
            wire.use_baud_rate(self.baud_rate)
        raise failure

    def _inspect(self) -> None:
        if self.busy and not self.moving:
            if self.homed:
                self._target = _position(self.fetch(_TARGET)) or None
                self._adopt(Move(_FOREIGN_MOVE, None))
            else:
                self._target = None
                self._adopt(Move("homing", None))

    def _has_stopped(self, move: Move[int | None]) -> bool:
        if self.busy:
            return False
        if move.goal is None:
            return self.homed
        # Nothing promises that the lens reports busy from the moment that it acknowledges.
        just_started = time.monotonic() - move.started_at < _START_SECONDS
        return not just_started or _position(self.fetch(_REACHED)) == move.goal

    def _missed(self, move: Move[int | None]) -> str | None:
        self._resting_at = position = _position(self.fetch(_REACHED))
        if move.goal is None:  # A joystick may have changed the course.
            self._target = _position(self.fetch(_TARGET)) or None
        goal = self._target if move.what == _FOREIGN_MOVE else move.goal
        if goal is not None and position != goal:
            return f"the lens stopped at position {position}. Check it, then Reset."
        return None


def _position(raw: int) -> int:
    """A position in either mode as 1..1000, or 0 for none yet."""
    if raw > 2 * _CONTINUOUS_OFFSET:
        raise BadReplyError(f"{raw} is no zoom position.")
    return raw and (raw - 1) % _CONTINUOUS_OFFSET + 1
