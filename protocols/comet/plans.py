"""Each kind of move: the check of its target, its request, and where it must end."""

from typing import NamedTuple

from protocols.codec import INTEGER
from protocols.comet import frames
from protocols.comet.channel import Channel
from protocols.comet.codecs import TENTHS
from protocols.comet.frames import Code
from protocols.comet.registers import CAPACITANCE, MICRO_STEP, STEP, STORED, Number
from protocols.comet.travel import Travel
from protocols.errors import InvalidValueError
from protocols.parameter import checked

_GOTO = {CAPACITANCE: Code.GOTO_CAPACITANCE, STEP: Code.GOTO_STEP, MICRO_STEP: Code.GOTO_MICRO_STEP}
_MOVE_BY = {STEP: Code.MOVE_STEPS, MICRO_STEP: Code.MOVE_MICRO_STEPS}
_NOUNS = {STEP: "step", MICRO_STEP: "micro-step"}


class Target(NamedTuple):
    register: Number
    value: int

    @property
    def data(self) -> bytes:
        return self.value.to_bytes(_size(self.register))

    def __str__(self) -> str:
        if self.register == CAPACITANCE:
            return f"{TENTHS.decode(self.value):.1f} pF"
        return f"{_NOUNS[self.register]} {self.value}"


class Plan(NamedTuple):
    request: bytes
    target: Target | None = None
    """None for an initialization."""


class Planner:
    """Its methods may read, so they are called with the drive at rest."""

    def __init__(self, channel: Channel, travel: Travel) -> None:
        self._channel = channel
        self._travel = travel

    def goto(self, target: Target) -> Plan:
        """The position's parameter has checked the target."""
        return Plan(frames.request(_GOTO[target.register], target.data), target)

    def move_by(self, register: Number, distance: object) -> Plan:
        start, (first, last) = register.read(self._channel), self._travel.limits(register)
        half_range = 256 ** _size(register) // 2
        reach = max(first - start, -half_range), min(last - start, half_range - 1)
        count = checked(f"number of {_NOUNS[register]}s", distance, INTEGER, reach)
        data = count.to_bytes(_size(register), signed=True)
        return Plan(frames.request(_MOVE_BY[register], data), Target(register, start + count))

    def goto_end(self, *, upper: bool) -> Plan:
        if self._channel.firmware.has("2.2"):
            target = Target(CAPACITANCE, self._travel.allowed_capacitances()[upper])
        else:
            target = Target(STEP, self._travel.step_range()[upper])
        return Plan(frames.request(Code.GOTO_MAXIMUM if upper else Code.GOTO_MINIMUM), target)

    def goto_stored(self, index: int) -> Plan:
        steps, (first, last) = STORED[index].recall(self._channel), self._travel.limits(STEP)
        if not first <= steps <= last:
            raise InvalidValueError(
                f"Stored position {index} holds step {steps}, and a target must be from "
                f"{first} to {last}."
            )
        return Plan(frames.request(Code.GOTO_STORED, bytes([index])), Target(STEP, steps))


def _size(register: Number) -> int:
    return 4 if register == MICRO_STEP else 2
