"""Where the drive may be sent, and the moves that take it there."""

import math

from protocols.codec import INTEGER, Codec, Scaled
from protocols.comet import frames
from protocols.comet.curve import Curve, decode_curve
from protocols.comet.frames import MICRO_STEPS_PER_STEP, Code, Selector
from protocols.comet.motion import Goal, Motion, Plan
from protocols.comet.registers import (
    CAPACITANCE,
    LOWER_LIMIT,
    MICRO_STEP,
    STEP,
    STORED,
    UPPER_LIMIT,
    Number,
)
from protocols.errors import InvalidValueError, NotSupportedError
from protocols.parameter import Kind, Parameter, checked
from protocols.register import Computed

TENTHS = Scaled(10)

_GOTO = {CAPACITANCE: Code.GOTO_CAPACITANCE, STEP: Code.GOTO_STEP, MICRO_STEP: Code.GOTO_MICRO_STEP}
_MOVE_BY = {STEP: Code.MOVE_STEPS, MICRO_STEP: Code.MOVE_MICRO_STEPS}
_NOUNS = {STEP: "step", MICRO_STEP: "micro-step"}
_TOLERANCE_STEPS = 1.5
"""The drive ends on a whole step, and the curve is steeper in places than on average."""


class Travel(Motion):
    """Capacitances are in the drive's unit, 0.1 pF, except in the parameters."""

    min_capacitance = Parameter(
        Number(Selector.MIN_CAPACITANCE),
        TENTHS,
        Kind.IDENTITY,
        unit="pF",
        doc="Capacitance at the lower end of the travel",
    )
    max_capacitance = Parameter(
        Number(Selector.MAX_CAPACITANCE),
        TENTHS,
        Kind.IDENTITY,
        unit="pF",
        doc="Capacitance at the upper end of the travel",
    )
    min_step_position = Parameter(
        Number(Selector.MIN_STEP),
        INTEGER,
        Kind.IDENTITY,
        unit="count",
        doc="Step position at the lower end of the travel",
    )
    max_step_position = Parameter(
        Number(Selector.MAX_STEP),
        INTEGER,
        Kind.IDENTITY,
        unit="count",
        doc="Step position at the upper end of the travel",
    )
    _curve_points: Parameter[bytes] = Parameter(
        Computed(lambda drive: drive._ask(Selector.CURVE)),
        Codec(bytes),
        Kind.IDENTITY,
        doc="The C-curve as it was sent",
    )

    def _curve(self) -> Curve:
        return decode_curve(self._curve_points, self._step_range(), self._capacitance_range())

    def _step_range(self) -> tuple[int, int]:
        return self.min_step_position, self.max_step_position

    def _capacitance_range(self) -> tuple[int, int]:
        return TENTHS.encode(self.min_capacitance), TENTHS.encode(self.max_capacitance)

    def _limits(self, register: Number) -> tuple[int, int]:
        """The targets that the drive takes. It would run to a limit rather than refuse one."""
        self._require_rest()
        whole = low, high = self._capacitance_range()
        if self._has("2.2"):
            low, high = max(low, self.fetch(LOWER_LIMIT)), min(high, self.fetch(UPPER_LIMIT))
        if register == CAPACITANCE:
            return low, high
        first, last = self._step_range()
        per_step = MICRO_STEPS_PER_STEP if register == MICRO_STEP else 1
        first, last = first * per_step, last * per_step
        try:
            if low > whole[0]:
                first = max(first, math.ceil(self._curve().step_at(low) * per_step))
            if high < whole[1]:
                last = min(last, math.floor(self._curve().step_at(high) * per_step))
        except NotSupportedError:
            pass  # Without a curve the limits are left to the drive, whose answer we report.
        return first, last

    def _checked_index(self, index: object) -> int:
        return checked("index of a stored position", index, INTEGER, (0, len(STORED) - 1))

    def _goto(self, register: Number, value: int) -> None:
        request = frames.request(_GOTO[register], value.to_bytes(_size(register)))
        self._begin(lambda: self._plan(register, value, request))

    def _move_by(self, register: Number, distance: object) -> None:
        half_range = 256 ** _size(register) // 2
        what = f"number of {_NOUNS[register]}s"

        def plan() -> Plan:
            start, (first, last) = register.read(self), self._limits(register)
            reach = max(first - start, -half_range), min(last - start, half_range - 1)
            count = checked(what, distance, INTEGER, reach)
            data = count.to_bytes(_size(register), signed=True)
            return self._plan(register, start + count, frames.request(_MOVE_BY[register], data))

        self._begin(plan)

    def _goto_end(self, *, upper: bool) -> None:
        def plan() -> Plan:
            register = CAPACITANCE if self._has("2.2") else STEP
            request = frames.request(Code.GOTO_MAXIMUM if upper else Code.GOTO_MINIMUM)
            return self._plan(register, self._limits(register)[upper], request)

        self._begin(plan)

    def _goto_stored(self, index: int) -> None:
        def plan() -> Plan:
            steps, (first, last) = STORED[index].read(self), self._limits(STEP)
            if not first <= steps <= last:
                raise InvalidValueError(
                    f"Stored position {index} holds step {steps}, and a target must be from "
                    f"{first} to {last}."
                )
            return self._plan(STEP, steps, frames.request(Code.GOTO_STORED, bytes([index])))

        self._begin(plan)

    def _plan(self, register: Number, value: int, request: bytes) -> Plan:
        if register != CAPACITANCE:
            return Plan(f"move to {_NOUNS[register]} {value}", Goal(register, value), request)
        (low, high), (first, last) = self._capacitance_range(), self._step_range()
        tolerance = math.ceil(_TOLERANCE_STEPS * (high - low) / max(last - first, 1))
        what = f"move to {TENTHS.decode(value):.1f} pF"
        return Plan(what, Goal(register, value, tolerance), request)


def _size(register: Number) -> int:
    return 4 if register == MICRO_STEP else 2
