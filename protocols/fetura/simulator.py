"""A simulated Fetura+. Its numbers come from the manual, not from the driver."""

import math

from protocols.simulation import Simulator

_ACKNOWLEDGE = b"\x4f"
_RATES = (9600, 19200, 38400, 57600, 115200)
_ALLOWED_WHILE_BUSY = {0x03BD, 0x03C0, 0x03C7, 0x03C8}
_JOYSTICK, _ANNOUNCE = 0x04, 0x08
_FAST_SECONDS = 0.8
_SETTLE_SECONDS = 0.05
_BOOT_SECONDS = 0.4


class FeturaSimulator(Simulator):
    stop_bits = 2
    latency = 0.005

    def __init__(self, baud_rate: int = 9600) -> None:
        super().__init__(baud_rate)
        self.serial_number = 70123
        self.move_count = 131_500
        self.mean_temperature = 31
        self.temperature_drift = 2
        self.homing_seconds = 1.0
        self.jams_at: int | None = None
        """A position beyond which the lens does not get."""
        self.completes_homing = True
        """If False, the lens ends up ready but not homed."""
        self.busy_delay = 0.0
        """How long the status still says ready after a move's message; unknown for a real lens."""
        self.joystick_sets_target = True
        """Whether the target register follows the joystick; also unknown."""
        self.overrides: dict[int, int | None] = {}
        """What registers read instead of their true values. None is for one that gets no answer."""
        self.keeps_baud_rate = False
        """Over a reset; unknown for the real lens."""
        self.reports_mode = True
        """Whether positions read back as 1001..2000 in continuous mode; also unknown."""
        self._first_baud_rate = baud_rate
        self._message: list[int] = []
        self._awake_at = self._busy_shows_at = 0.0
        self._target: int
        self._forget()
        self.homed = True
        self.busy = False

    @property
    def temperature(self) -> int:
        return round(self.mean_temperature + self.temperature_drift * math.sin(self.now / 300))

    def power_on(self) -> None:
        self._forget()
        if not self.keeps_baud_rate:
            self.baud_rate = self._first_baud_rate
        self._awake_at = self.now + _BOOT_SECONDS
        self.after(_BOOT_SECONDS + self.homing_seconds, self._finish_homing)

    def push_joystick(self, position: int, *, hold: bool = False) -> None:
        """With `hold`, the lens stays busy until the joystick is switched off."""
        if self.configuration & _JOYSTICK and not self.busy:
            target, self._joystick_is_held = self._target, hold
            self._move(position)
            if not self.joystick_sets_target:
                self._target = target

    def receive(self, byte: int) -> None:
        if self.now < self._awake_at:
            return
        if self._message or byte in (4, 6, 8):
            self._message.append(byte)
        elif byte == 0xFF:
            self.requests["sync"] += 1
            self.send(b"\x0d")
        if self._message and len(self._message) == self._message[0] + 2:
            *message, checksum = self._message
            self._message = []
            if sum(message) % 256 == checksum:
                self._run(bytes(message[1:]))

    def _forget(self) -> None:
        self.busy, self.homed = True, False
        self.zoom_time, self.configuration = 5, 0
        self.position = self._target = self._reached = 1
        self._joystick_is_held = False
        self._message.clear()

    def _finish_homing(self) -> None:
        self.busy, self.homed = False, self.completes_homing

    def _run(self, body: bytes) -> None:
        operation, value = body[:4].hex(), int.from_bytes(body[-2:])
        if body == bytes.fromhex("1000 0402"):
            self.requests["reset"] += 1
            self.did("reset")
            acknowledgement = (self.now + self.latency, _ACKNOWLEDGE, self.baud_rate)
            self.power_cycle()
            self.outbox.append(acknowledgement)
        elif operation in ("0010b004", "0010b005") and body[4:-2] == b"\x00\x11":
            self._read(value, wide=operation.endswith("5"))
        elif len(body) == 6 and self.busy and not self._frees_from_joystick(operation, value):
            self.violations.append(f"write {operation[4:]} while busy")
        elif len(body) == 6:
            self._write(operation, value)

    def _frees_from_joystick(self, operation: str, value: int) -> bool:
        return operation == "001021ce" and bool(self.configuration & ~value & _JOYSTICK)

    def _read(self, address: int, *, wide: bool) -> None:
        registers = self._wide_registers() if wide else self._registers()
        if address not in registers:
            return
        is_about_joystick = address == 0x03CE and self.configuration & _JOYSTICK
        if self.busy and address not in _ALLOWED_WHILE_BUSY and not is_about_joystick:
            self.violations.append(f"read {address:04X} while busy")
        self.requests[f"read {address:04X}"] += 1
        if (content := self.overrides.get(address, registers[address])) is None:
            return
        high, low = divmod(content, 0x10000)
        data = low.to_bytes(2) + (high.to_bytes(2) if wide else b"")
        head = bytes.fromhex("0C 0011 B405 0010" if wide else "0A 0011 B404 0010")
        self.send(_ACKNOWLEDGE + _with_checksum(head + address.to_bytes(2) + data))

    def _registers(self) -> dict[int, int]:
        return {
            0x03BD: self.busy and self.now >= self._busy_shows_at,
            0x03C0: self.homed,
            0x03B6: 2024,
            0x03B7: 3,
            0x03B8: 18,
            0x03C7: self._target,
            0x03C8: self._reached,
            0x03CD: self.zoom_time,
            0x03CE: self.configuration,
            0x03DB: self.temperature % 0x10000,
        }

    def _wide_registers(self) -> dict[int, int]:
        return {0x03B2: self.serial_number, 0x03B4: 0x0001_0005, 0x03B9: self.move_count}

    def _write(self, operation: str, value: int) -> None:
        if operation == "001021c7" and 1 <= value <= 2000:
            self.did("move", value)
            if not self.homed:
                self.violations.append("move before homing")
            self._move(value)
        elif operation == "001021cd" and 1 <= value <= 10:
            self.did("zoom time", value)
            self.zoom_time = value
        elif operation == "001021ce":
            self.did("configuration", value)
            self.configuration = value
        elif operation == "00100820" and value < len(_RATES):
            self.did("baud rate", _RATES[value])
            self.after(self.latency, lambda: setattr(self, "baud_rate", _RATES[value]))
        else:
            return
        self.requests[f"write {operation[4:].upper()}"] += 1
        self.send(_ACKNOWLEDGE)

    def _move(self, code: int) -> None:
        mode, goal = divmod(code - 1, 1000)
        goal += 1
        offset = 1000 * mode * self.reports_mode
        end = goal
        if self.jams_at is not None and min(self.position, goal) < self.jams_at < max(
            self.position, goal
        ):
            end = self.jams_at
        full_range = self.zoom_time if mode else _FAST_SECONDS
        self.busy, self._target = True, goal + offset
        self._busy_shows_at = self.now + self.busy_delay
        self.move_count += 1

        def arrive() -> None:
            if self._joystick_is_held and self.configuration & _JOYSTICK:
                self.after(_SETTLE_SECONDS, arrive)
                return
            self.busy, self.position, self._joystick_is_held = False, end, False
            if end == goal:  # The register changes only at a valid and stable position.
                self._reached = goal + offset
            if self.configuration & _ANNOUNCE:
                self.send(
                    _with_checksum(bytes.fromhex("08 0011 D401 03EC 00") + bytes([end != goal]))
                )

        travel = _SETTLE_SECONDS + full_range * abs(goal - self.position) / 999
        self.after(self.busy_delay + travel, arrive)


def _with_checksum(message: bytes) -> bytes:
    return message + bytes([sum(message) % 256])
