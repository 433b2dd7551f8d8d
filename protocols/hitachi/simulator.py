"""A simulated KP-F camera. Its numbers come from the manual, not from the driver."""

import re
from typing import NamedTuple

from protocols.simulation import Simulator

_STX, _ENQ, _ACK, _NAK = 0x02, 0x05, 0x06, 0x15
_BLOCK = re.compile(rb"\x02(0[01]FF[0-9A-F]{10})\x03[0-9A-F]{2}")
_BLOCK_LENGTH = 18
_PROTECT_SECONDS = 1.0
_REPEAT_SECONDS = 3.0
_REPEATS = 3
_BOOT_SECONDS = 0.3
_WIDE = {"shutter value", "gain", "partial scan start", "partial scan width"}
_ITEMS = {
    0x02: "HD reset",
    0x04: "trigger mode",
    0x08: "shutter preset",
    0x0C: "gain",
    0x0F: "polarity A",
    0x10: "polarity B",
    0x11: "shutter value",
    0x13: "binning",
    0x14: "data bit",
    0x15: "VD/FVAL",
    0x16: "HD/LVAL",
    0x17: "black level",
    0x1E: "partial scan",
    0x1F: "partial scan start",
    0x20: "partial scan width",
}


class _Maxima(NamedTuple):
    trigger_modes: tuple[int, ...]
    shutter_value: int
    gain: int
    black_level: int
    lines: int
    lacks: tuple[str, ...]


_FAMILIES = {
    "KP-F30": _Maxima((0, 1, 2, 3, 4), 786, 462, 31, 494, ("binning",)),
    "KP-F80": _Maxima((0, 1, 2, 3, 4), 818, 462, 31, 768, ("binning",)),
    "KP-F200": _Maxima((0, 1, 2, 4), 929, 462, 31, 1236, ("binning",)),
    "KP-FB30": _Maxima((0, 1, 2), 786, 300, 32, 494, ("polarity B", "HD reset")),
    "KP-F31": _Maxima((0, 1, 2), 720, 336, 32, 494, ("polarity B", "HD reset")),
    "KP-F230": _Maxima((0, 1, 2), 834, 336, 32, 1236, ("polarity B", "HD reset")),
}


class HitachiSimulator(Simulator):
    """Where the manual is silent it takes the harder case: an ENQ does not end the repeats of
    unacknowledged data, and within half a block it counts as one more byte of that block.
    """

    def __init__(self, baud_rate: int = 9600, model: str = "KP-F30PCL") -> None:
        super().__init__(baud_rate)
        if model[:-3] not in _FAMILIES or model[-3:] not in ("PCL", "SCL"):
            raise ValueError(f"{model!r} is not one of {', '.join(_FAMILIES)} with PCL or SCL.")
        self._maxima = _FAMILIES[model[:-3]]
        self.stored = {name: 0 for name in _ITEMS.values() if name not in self._maxima.lacks} | {
            "gain": 150,
            "black level": 9,
            "shutter preset": 3,
            "shutter value": 400,
            "partial scan start": 1,
            "partial scan width": self._maxima.lines,
        }
        """The settings in the EEPROM."""
        self.settings = dict(self.stored)
        """The settings in use."""
        self.memory: bytearray | None = None
        """Names and user area, two bytes an address."""
        if model not in ("KP-F30SCL", "KP-F80SCL", "KP-F200SCL"):
            names = b"Hitachi Kokusai " + model.encode().ljust(16, b"\0") + b"K0412345" + b"1.10"
            self.memory = bytearray(names.ljust(0x100, b"\0"))
        self.answer_without_memory = b""
        """What a model without names sends when asked for them; unknown for the real camera."""
        self.ignored: set[str] = set()
        """Requests that get no answer, named as in `requests`, such as "read word 10"."""
        self.refusals = 0
        """So many of the next ENQs get a NAK."""
        self.data_delay = 0.0005
        """From the ACK of a read to its data."""
        self.repeats = 0
        """How often unacknowledged data has been sent again."""
        self._awake_at = self._last_byte_at = 0.0
        self._in_session = False
        self._block = bytearray()
        self._repeat_timer: int | None = None

    def power_on(self) -> None:
        self.settings = dict(self.stored)
        self._awake_at = self.now + _BOOT_SECONDS
        self._in_session = False
        self._block.clear()

    def receive(self, byte: int) -> None:
        if self.now < self._awake_at:
            return
        if self.now - self._last_byte_at > _PROTECT_SECONDS:
            self._block.clear()
        self._last_byte_at = self.now
        if self._block or byte == _STX:
            self._block.append(byte)
        elif byte == _ENQ:
            self.requests["ENQ"] += 1
            self._in_session = not self.refusals
            self.refusals = max(0, self.refusals - 1)
            self.send(bytes([_ACK if self._in_session else _NAK]))
        elif byte == _ACK:
            self.cancel(self._repeat_timer)
        if len(self._block) == _BLOCK_LENGTH:
            block = bytes(self._block)
            self._block.clear()
            if (found := _BLOCK.fullmatch(block)) and block == _with_sum(block[:-2]):
                self._run(bytes.fromhex(found[1].decode()))

    def _run(self, text: bytes) -> None:
        status, _, area, number = text[:4]
        if not self._in_session:
            self.violations.append(f"block {text.hex()} without ENQ")
            return
        self._in_session = False
        if area in (0x81, 0x90) and not status and not any(text[4:]):
            understood = self._read_setting(number) if area == 0x81 else self._read_word(number)
        elif area == 0x01:
            understood = self._set(number, text[4:], store=bool(status))
        else:
            understood = (area, status) == (0x10, 1) and self._write_word(number, text[4:])
        if not understood:
            self.violations.append(f"block {text.hex()} is not valid for this model")

    def _read_setting(self, number: int) -> bool:
        name = _ITEMS.get(number, "")
        if name not in self.settings:
            return False
        if self._heeds(f"read {name}"):
            self._answer(self.settings[name].to_bytes(2 if name in _WIDE else 1))
        return True

    def _read_word(self, number: int) -> bool:
        if self.memory is None:
            if self.answer_without_memory:
                self.send(self.answer_without_memory)
            return number == 0x08  # Asking is the only way to learn that there is no name.
        if number > 0x7F:
            return False
        if self._heeds(f"read word {number:02X}"):
            self._answer(bytes(self.memory[2 * number : 2 * number + 2]))
        return True

    def _set(self, number: int, data: bytes, *, store: bool) -> bool:
        name = _ITEMS.get(number, "")
        size = 2 if name in _WIDE else 1
        value = int.from_bytes(data[:size])
        if name not in self.settings or any(data[size:]) or value not in self._allowed(name):
            return False
        if not self._heeds(f"set {name}"):
            return True
        self.did(f"{'store' if store else 'set'} {name}", value)
        self.settings[name] = value
        if store:
            self.stored[name] = value
        self.send(bytes([_ACK]))
        return True

    def _allowed(self, name: str) -> range | tuple[int, ...]:
        maxima, end = self._maxima, self._maxima.lines + 2
        allowed: dict[str, range | tuple[int, ...]] = {
            "trigger mode": maxima.trigger_modes,
            "shutter preset": (*range(9), 0xFF),
            "shutter value": range(maxima.shutter_value + 1),
            "gain": range(maxima.gain + 1),
            "black level": range(maxima.black_level + 1),
            "partial scan start": range(1, end - self.settings["partial scan width"]),
            "partial scan width": range(1, end - self.settings["partial scan start"]),
        }
        return allowed.get(name, (0, 1))

    def _write_word(self, number: int, data: bytes) -> bool:
        if self.memory is None or not 0x16 <= number <= 0x7F or data[2]:
            return False
        self.requests[f"set word {number:02X}"] += 1
        self.did(f"store word {number:02X}", int.from_bytes(data[:2]))
        self.memory[2 * number : 2 * number + 2] = data[:2]
        self.send(bytes([_ACK]))
        return True

    def _heeds(self, request: str) -> bool:
        self.requests[request] += 1
        return request not in self.ignored

    def _answer(self, data: bytes) -> None:
        frame = _with_sum(b"\x02" + data.ljust(3, b"\0").hex().upper().encode() + b"\x03")
        self.send(bytes([_ACK]))
        self.after(self.data_delay, lambda: self._send_data(frame, repeat=0))

    def _send_data(self, frame: bytes, repeat: int) -> None:
        self.send(frame)
        self.repeats += bool(repeat)
        self.cancel(self._repeat_timer)
        if repeat < _REPEATS:
            self._repeat_timer = self.after(
                _REPEAT_SECONDS, lambda: self._send_data(frame, repeat + 1)
            )


def _with_sum(text: bytes) -> bytes:
    return text + f"{sum(text) ^ 0xFF:03X}"[-2:].encode()
