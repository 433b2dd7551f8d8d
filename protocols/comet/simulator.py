"""A simulated COMET capacitor. Its numbers come from the manual, not from the driver."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from protocols.simulation import Simulator

_STARTED, _COMPLETED, _INITIALIZED, _ACCEPTED = 0x50, 0x51, 0xF0, 0x8F
_UNKNOWN, _FRAME_ERROR, _BAD_CHECKSUM, _BEYOND_LIMIT = 0x90, 0x91, 0x92, 0x93
_DATA_BYTES = {0x10: 0, 0x20: 2, 0x21: 2, 0x22: 2, 0x23: 0, 0x24: 0, 0x25: 4, 0x26: 4, 0x27: 1}
_DATA_BYTES |= {0x33: 0, 0x40: 1, 0x43: 2, 0x72: 3, 0x75: 3}
_CODES_SINCE = {0x27: "2.1", 0x75: "2.1", 0x72: "2.2"}
_READS_SINCE = dict.fromkeys((0x14, 0x15, 0x22, 0x75), "2.1")
_READS_SINCE |= dict.fromkeys((0x76, 0x77, 0x78, 0x79), "2.2")
_RESET = 0x20
_MICRO = 16
_GAP_SECONDS = 0.03
_BOOT_SECONDS = 0.2
_END_STOP_SECONDS = 0.1


@dataclass
class _Leg:
    """A run between two micro-step positions, with a ramp at each end."""

    start: int
    end: int
    began: float
    start_speed: float
    top_speed: float
    acceleration: float

    def __post_init__(self) -> None:
        self.length = abs(self.end - self.start)
        reachable = math.sqrt(self.start_speed**2 + self.acceleration * self.length)
        self.top_speed = min(self.top_speed, reachable)
        self.ramp_seconds = (self.top_speed - self.start_speed) / self.acceleration
        level_length = self.length - 2 * self._covered(self.ramp_seconds)
        self.seconds = 2 * self.ramp_seconds + level_length / self.top_speed

    def position(self, now: float) -> int:
        elapsed = min(now - self.began, self.seconds)
        if elapsed < self.seconds / 2:
            covered = self._covered(elapsed)
        else:
            covered = self.length - self._covered(self.seconds - elapsed)
        return self.start + round(math.copysign(covered, self.end - self.start))

    def _covered(self, seconds: float) -> float:
        ramp = min(seconds, self.ramp_seconds)
        on_ramp = self.start_speed * ramp + self.acceleration * ramp**2 / 2
        return on_ramp + self.top_speed * (seconds - ramp)


class CometSimulator(Simulator):
    """Capacitances are in pF. Where the manual is silent, an attribute chooses the behaviour."""

    latency = 0.001

    def __init__(self, baud_rate: int = 9600, firmware: str = "2.2") -> None:
        if firmware not in ("1.2", "2.1", "2.2"):
            raise ValueError(f"The firmware must be 1.2, 2.1 or 2.2, not {firmware!r}.")
        super().__init__(baud_rate)
        self.firmware = firmware
        self.curve = [(steps, _capacitance_of(steps)) for steps in range(0, 4001, 100)]
        self.factory_limits = (50.0, 1000.0)
        self.customer_limits = list(self.factory_limits)
        self.stored_positions = [400 * index for index in range(10)]
        self.acceleration, self.start_speed, self.driving_speed = 5, 1, 15
        self.max_steps_per_second = 6000.0
        self.total_steps = 5_000_000_000
        self.total_initializations = 214
        self.mean_temperature = 32.4
        self.temperature_drift = 1.5
        self.error_bits = 0
        """OCA 01, OCB 02, OCHS 04, UV 08, OT 10, and RESET 20, which a read clears."""
        self.jams_at: int | None = None
        """A step position beyond which a move does not get."""
        self.answers_while_moving = True
        self.acknowledges_limits = True
        self.speed_answer_code = 0x41
        """Or 43: the manual shows both."""
        self.curve_count_bytes = 2
        self.curve_steps_first = True
        self.status_code: int | None = None
        """The second byte of the status, which one table of the manual shows."""
        self.other_replies: dict[int, bytes | None] = {}
        """By selector, data to send instead of the value. None is no answer at all."""
        self.reports_progress = True
        """Whether a position that is read during a move is the current one, or the old one."""
        self.rounds_limits = False
        """Whether a limit lies on the nearest whole step, which may be just outside it."""
        self.keeps_position = True
        """Whether the step count outlasts a loss of power."""
        self.requests_while_moving = 0
        self.moving = False
        self._resting_at = 1500 * _MICRO
        self._leg: _Leg | None = None
        self._arrival: int | None = None
        self._message = bytearray()
        self._gap_timer: int | None = None
        self._awake_at = 0.0

    @property
    def micro_step_position(self) -> int:
        return self._leg.position(self.now) if self._leg else self._resting_at

    @property
    def step_position(self) -> int:
        return self.micro_step_position // _MICRO

    @property
    def capacitance(self) -> float:
        steps, capacitances = zip(*self.curve, strict=True)
        return round(float(np.interp(self.micro_step_position / _MICRO, steps, capacitances)), 1)

    @property
    def temperature(self) -> float:
        return round(self.mean_temperature + self.temperature_drift * math.sin(self.now / 120), 1)

    def power_on(self) -> None:
        self.stall()
        if not self.keeps_position:
            self._resting_at = 0
        self._message.clear()
        self.error_bits |= _RESET
        self._awake_at = self.now + _BOOT_SECONDS

    def stall(self) -> None:
        """End a move where it is, with no completion answer."""
        self.cancel(self._arrival)
        self._resting_at, self._leg, self.moving = self.micro_step_position, None, False

    def receive(self, byte: int) -> None:
        if self.now < self._awake_at:
            return
        self.cancel(self._gap_timer)
        message = self._message
        if len(message) < 8:  # Longer than any frame, so the rest is of no interest.
            message.append(byte)
        if len(message) != self._frame_length():
            self._gap_timer = self.after(_GAP_SECONDS, self._give_up_frame)
            return
        code, data, is_intact = message[1], bytes(message[2:-1]), sum(message[:-1]) % 256 == byte
        message.clear()
        if is_intact:
            self._run(code, data)
        else:
            self._answer_since_2(_BAD_CHECKSUM)

    def _frame_length(self) -> int | None:
        message = self._message
        if len(message) < 2 or message[0] != 0xAA or not self._knows(message[1]):
            return None
        return 3 + _DATA_BYTES[message[1]] + message.startswith(b"\xaa\x40\x75")

    def _knows(self, code: int) -> bool:
        return code in _DATA_BYTES and self.firmware >= _CODES_SINCE.get(code, "1.2")

    def _give_up_frame(self) -> None:
        message = self._message
        is_unknown = len(message) > 1 and message[0] == 0xAA and not self._knows(message[1])
        message.clear()
        self._answer_since_2(_UNKNOWN if is_unknown else _FRAME_ERROR)

    def _answer(self, code: int, data: bytes = b"") -> None:
        frame = bytes([0xAA, code]) + data
        self.send(frame + bytes([sum(frame) % 256]))

    def _answer_since_2(self, code: int) -> None:
        if self.firmware != "1.2":
            self._answer(code)

    def _run(self, code: int, data: bytes) -> None:
        self.requests_while_moving += self.moving
        if self.moving and code != 0x40:
            self.violations.append(f"command {code:02X} during a move")
        elif code != 0x40:
            self.requests[f"command {code:02X}" + (data[:1].hex() if code == 0x72 else "")] += 1
            self._command(code, data)
        elif self.answers_while_moving or not self.moving:
            self._read(data[0], data[1:])

    def _read(self, selector: int, index: bytes) -> None:
        if self.other_replies.get(selector, b"") is None:
            self.requests[f"read {selector:02X}"] += 1
            return
        value = self.other_replies.get(selector) or self._value(selector, index)
        if value is None or self.firmware < _READS_SINCE.get(selector, "1.2"):
            self._answer_since_2(_UNKNOWN)
            return
        self.requests[f"read {selector:02X}"] += 1
        if selector == 0x21 and self.speed_answer_code == 0x43:
            self._answer(0x43, value)
        else:
            self._answer(0x41, bytes([selector]) + value)
        if selector == 0x22:
            self.error_bits &= ~_RESET

    def _value(self, selector: int, index: bytes) -> bytes | None:
        if selector == 0x75:
            return index + self.stored_positions[index[0]].to_bytes(2) if index[0] < 10 else None
        steps = self.step_position if self.reports_progress else self._resting_at // _MICRO
        status_code = [] if self.status_code is None else [self.status_code]
        values: dict[int, Callable[[], bytes]] = {
            0x01: lambda: _tenths(self.capacitance),
            0x02: lambda: steps.to_bytes(2),
            0x10: lambda: _tenths(self.curve[0][1]),
            0x11: lambda: _tenths(self.curve[-1][1]),
            0x12: lambda: self.curve[0][0].to_bytes(2),
            0x13: lambda: self.curve[-1][0].to_bytes(2),
            0x14: lambda: b"M13452__",
            0x15: lambda: b"20042324.03",
            0x20: lambda: b"\x01\x02",
            0x21: lambda: bytes([self.acceleration, self.start_speed << 4 | self.driving_speed]),
            0x22: lambda: bytes([self.error_bits, *status_code]),
            0x30: self._curve_data,
            0x32: lambda: round(10 * self.temperature).to_bytes(2, signed=True),
            0x34: lambda: self.total_steps.to_bytes(8),
            0x35: lambda: self.total_initializations.to_bytes(8),
            0x36: lambda: self.micro_step_position.to_bytes(4),
            0x76: lambda: _tenths(self.factory_limits[0]),
            0x77: lambda: _tenths(self.factory_limits[1]),
            0x78: lambda: _tenths(self.customer_limits[0]),
            0x79: lambda: _tenths(self.customer_limits[1]),
        }
        return values[selector]() if selector in values else None

    def _curve_data(self) -> bytes:
        data = len(self.curve).to_bytes(self.curve_count_bytes)
        for steps, capacitance in self.curve:
            pair = steps.to_bytes(2), _tenths(capacitance)
            data += b"".join(pair if self.curve_steps_first else reversed(pair))
        return data

    def _command(self, code: int, data: bytes) -> None:
        number = int.from_bytes(data, signed=code in (0x22, 0x26))
        match code:
            case 0x10 | 0x33:
                self._initialize(full=code == 0x10)
            case 0x20:
                self._move("goto capacitance", number / 10, self._step_for(number / 10))
            case 0x21:
                self._move("goto step", number, number * _MICRO)
            case 0x22:
                self._move("move steps", number, self._resting_at + number * _MICRO)
            case 0x23:
                self._move("goto minimum", None, self._step_for(self._allowed()[0]))
            case 0x24:
                self._move("goto maximum", None, self._step_for(self._allowed()[1]))
            case 0x25:
                self._move("goto micro-step", number, number)
            case 0x26:
                self._move("move micro-steps", number, self._resting_at + number)
            case 0x27 if number < 10:
                self._move("goto stored", number, self.stored_positions[number] * _MICRO)
            case 0x43 if data[0] < 16 and data[1] >> 4 < data[1] & 15:
                self.acceleration, self.start_speed = data[0], data[1] >> 4
                self.driving_speed = data[1] & 15
                self.did("speed", (self.acceleration, self.start_speed, self.driving_speed))
                self._answer_since_2(_ACCEPTED)
            case 0x72 if data[0] in (1, 2):
                self._set_limit(data[0] - 1, int.from_bytes(data[1:]) / 10)
            case 0x75 if data[0] < 10:
                self.stored_positions[data[0]] = int.from_bytes(data[1:])
                self.did("store", (data[0], self.stored_positions[data[0]]))
                self._answer(_ACCEPTED)
            case _:
                self.violations.append(f"command {code:02X} with data {data.hex()}")
                self._answer_since_2(_FRAME_ERROR)

    def _set_limit(self, side: int, capacitance: float) -> None:
        if self.factory_limits[0] <= capacitance <= self.factory_limits[1]:
            self.customer_limits[side] = capacitance
            self.did(("lower limit", "upper limit")[side], capacitance)
        else:
            self.violations.append(f"customer limit {capacitance} beyond the factory limits")
        if self.acknowledges_limits:
            self._answer(_ACCEPTED)

    def _allowed(self) -> list[float]:
        ends = [self.curve[0][1], self.curve[-1][1]]
        return self.customer_limits if self.firmware == "2.2" else ends

    def _micro_step_at(self, capacitance: float) -> float:
        steps, capacitances = zip(*self.curve, strict=True)
        exact = float(np.interp(capacitance, capacitances, steps))
        return (round(exact) if self.rounds_limits else exact) * _MICRO

    def _step_for(self, capacitance: float) -> int:
        """The nearest whole step, in micro-steps; within the limits if the capacitance is."""
        low, high = self._allowed()
        steps = round(self._micro_step_at(capacitance) / _MICRO)
        if low <= capacitance <= high:
            steps = max(steps, math.ceil(self._micro_step_at(low) / _MICRO))
            steps = min(steps, math.floor(self._micro_step_at(high) / _MICRO))
        return steps * _MICRO

    def _move(self, name: str, value: object, target: int) -> None:
        self.did(name, value)
        low, high = map(self._micro_step_at, self._allowed())
        end = min(max(target, math.ceil(low)), math.floor(high))
        if end != target:
            self.violations.append(f"{name} {value} beyond the limits")
        self._answer(_BEYOND_LIMIT if end != target and self.firmware == "2.2" else _STARTED)
        if self.jams_at is not None:
            jam = self.jams_at * _MICRO
            end = jam if min(self._resting_at, end) < jam < max(self._resting_at, end) else end
        self._travel([end], 0.0, lambda: self._answer(_COMPLETED))

    def _initialize(self, *, full: bool) -> None:
        def finish() -> None:
            self.total_initializations += 1
            self._answer(_INITIALIZED)

        self.did("initialize" if full else "initialize reduced")
        self._answer_since_2(_STARTED)
        low, high = self.curve[0][0] * _MICRO, self.curve[-1][0] * _MICRO
        self._travel([low, high, low] if full else [low], _END_STOP_SECONDS, finish)

    def _travel(self, stops: list[int], pause: float, finish: Callable[[], None]) -> None:
        self.moving = bool(stops)
        if not stops:
            finish()
            return
        sixteenth = self.max_steps_per_second * _MICRO / 16
        speeds = (self.start_speed + 1) * sixteenth, (self.driving_speed + 1) * sixteenth
        acceleration = (self.acceleration + 1) * 20 * sixteenth
        leg = self._leg = _Leg(self._resting_at, stops[0], self.now, *speeds, acceleration)

        def arrive() -> None:
            self._leg, self._resting_at = None, leg.end
            self.total_steps += leg.length // _MICRO
            self._travel(stops[1:], pause, finish)

        self._arrival = self.after(leg.seconds + pause, arrive)


def _capacitance_of(steps: int) -> float:
    """Straight, but for a toe where the electrodes begin to overlap."""

    def overlap(position: int) -> float:
        return math.hypot(position + 100, 300)

    return round(50 + 950 * (overlap(steps) - overlap(0)) / (overlap(4000) - overlap(0)), 1)


def _tenths(capacitance: float) -> bytes:
    return round(10 * capacitance).to_bytes(2)
