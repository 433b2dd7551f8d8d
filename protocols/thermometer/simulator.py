"""A simulated thermoMETER CT. Its numbers come from the manual, not from the driver."""

import functools
import math
import operator
from collections.abc import Container
from typing import NamedTuple

from protocols.simulation import Simulator
from protocols.thermometer import simulated_optics as optics

_RATES = (9600, 19200, 38400, 57600, 115200)
_PREFIX = 0xB0
_BOOT_SECONDS = 0.05
_ANY = range(0x10000)


class _Stored(NamedTuple):
    name: str
    read: int
    size: int
    default: int
    allowed: Container[int] = _ANY


_BY_SET = {
    0x84: _Stored("emissivity", 0x04, 2, 970, range(100, 1101)),
    0x85: _Stored("transmission", 0x05, 2, 1000, range(100, 1101)),
    0xA5: _Stored("aiming light", 0x25, 1, 0, range(2)),
    0x86: _Stored("averaging time", 0x06, 2, 0),
    0x9C: _Stored("smart averaging", 0x1C, 1, 0, range(2)),
    0x88: _Stored("peak hold", 0x08, 2, 0),
    0x87: _Stored("valley hold", 0x07, 2, 0),
    0x9D: _Stored("advanced hold", 0x1D, 1, 0, range(3)),
    0x9E: _Stored("hold threshold", 0x1E, 2, 2000),
    0xA2: _Stored("hold hysteresis", 0x22, 2, 50),
    0xAE: _Stored("pick mode", 0x41, 1, 0, range(3)),
    0x98: _Stored("low end", 0x18, 2, 1000),
    0x99: _Stored("high end", 0x19, 2, 6000),
    0x91: _Stored("output min", 0x11, 2, 4000),
    0x92: _Stored("output max", 0x12, 2, 20000),
    0x8A: _Stored("alarm 1", 0x0A, 2, 1050),
    0x8B: _Stored("alarm 2", 0x0B, 2, 1500),
    0x8C: _Stored("alarm 3", 0x0C, 2, 1701),
    0x8D: _Stored("alarm 4", 0x0D, 2, 3000),
    0xA6: _Stored("tweak offset", 0x26, 2, 1000),
    0xA7: _Stored("tweak gain", 0x27, 2, 0x8000),
    0x93: _Stored("ambient source", 0x13, 1, 3, range(1, 4)),
    0x94: _Stored("fixed ambient", 0x14, 2, 1230),
    0x95: _Stored("emissivity source", 0x15, 1, 2, range(1, 4)),
    0xAD: _Stored("checksums", 0x2D, 1, 1, range(2)),
    0x51: _Stored("burst string", 0x50, 4, 0x1200_0000, range(1 << 32)),
    0x9A: _Stored("IR output", 0x1A, 1, 0, range(101)),
    0x9B: _Stored("ambient output", 0x1B, 1, 0, range(101)),
    0x44: _Stored("panel lock", 0x43, 1, 0, range(2)),
    0x89: _Stored("unit", 0x09, 1, 1, range(2)),
}
_BY_READ = {each.read: each for each in _BY_SET.values()}
_TABLE_OF_SET = {0xA8: 0x28, 0xA4: 0x24, 0xA3: 0x23}
_SET_SIZES = (
    {opcode: each.size for opcode, each in _BY_SET.items()}
    | {0xA8: 2, 0xA4: 4, 0xA3: 3, 0x9F: 2, 0xA0: 2, 0xA1: 1}
    | {0x52: 1, 0x82: 1, 0x90: 1, 0x8F: 0, 0xA9: 0}
)
_OTHER_SIZES = {0x28: 1, 0x24: 1, 0x23: 1, 0x2E: 1, 0x2F: 2}
_BURST_READS = {"1": 0x01, "2": 0x02, "3": 0x03, "4": 0x81, "5": 0x04, "6": 0x05}


class ThermoMeterSimulator(Simulator):
    """With an `address` it is on RS-485. Without, it answers to any, as on RS-232 or USB."""

    def __init__(self, baud_rate: int = 9600, address: int | None = None) -> None:
        super().__init__(baud_rate)
        self.address = address
        self.powered = True
        self.serial_number = 4_050_013 + (address or 0)
        self.range = (-50.0, 975.0)
        self.mean_temperature = 350.0 + 3 * (address or 0)
        self.temperature_drift = 6.0
        self.target_emissivity = 0.97
        self.head_temperature = 31.5
        self.box_temperature = 36.2
        self.table_entry = 0
        """The material that the input pins select."""
        self.has_pick_mode = True
        self.answers_switches = True
        """Whether 52, 82 and 8F are answered; unknown for the real unit."""
        self.other_answers: dict[int, bytes] = {}
        """By opcode, what a read gives in place of what we assume. Empty bytes are silence."""
        self.forced_outputs: set[str] = set()
        self.burst_frames = 0
        """How many were sent."""
        self.stored: dict[str, int] = {}
        """Settings by name, in the counts of the wire."""
        self._tables = {0x24: {0: 0x059A70, 1: 0x0B0A56, 2: 0x004A8C}}
        self._called: int | None = None
        self._load_defaults()
        self._start_afresh()
        self._awake_at = 0.0

    @property
    def is_streaming(self) -> bool:
        return self._stream is not None

    @property
    def actual_temperature(self) -> float:
        """What the settings make of the target's radiation, before averaging and holds."""
        stored = self.stored
        target = self.mean_temperature + self.temperature_drift * math.sin(self.now / 30)
        reflected = assumed = optics.radiance(self.head_temperature)
        if stored["ambient source"] == 2:
            assumed = optics.radiance(_celsius(stored["fixed ambient"]))
        emissivity = stored["emissivity"]
        if stored["emissivity source"] == 3:
            emissivity = self._tables[0x23][self.table_entry << 4]
        seen = reflected + self.target_emissivity * (optics.radiance(target) - reflected)
        share = emissivity * stored["transmission"] / 1e6
        measured = optics.temperature(assumed + (seen - assumed) / share)
        tweaked = measured * stored["tweak gain"] / 0x8000 + _celsius(stored["tweak offset"])
        return round(min(max(tweaked, self.range[0]), self.range[1]), 1)

    @property
    def object_temperature(self) -> float:
        stored, now = self.stored, self.now
        seconds, smart = stored["averaging time"] / 10, bool(stored["smart averaging"])
        value = self._average.follow(now, self.actual_temperature, seconds, smart=smart)
        if stored["advanced hold"]:
            sign = 1 if stored["advanced hold"] == 1 else -1
            threshold, hysteresis = _celsius(stored["hold threshold"]), stored["hold hysteresis"]
            value = sign * self._advanced.follow(sign * value, sign * threshold, hysteresis / 10)
        elif hold := stored["peak hold"] or stored["valley hold"]:
            sign = 1 if stored["peak hold"] else -1
            value = sign * self._hold.follow(now, sign * value, hold / 10)
        return round(value, 1)

    def power_on(self) -> None:
        self._start_afresh()
        self._awake_at = self.now + _BOOT_SECONDS

    def receive(self, byte: int) -> None:
        if self.now < self._awake_at or not self.powered:
            return
        if not self._message and byte >= _PREFIX:
            self._called = byte - _PREFIX
            return
        # Nothing times out: a request that lacks bytes takes them from the next.
        self._message.append(byte)
        opcode = self._message[0]
        has_checksum = opcode in _SET_SIZES and self.stored["checksums"]
        size = _SET_SIZES.get(opcode) or _OTHER_SIZES.get(opcode, 0)
        if len(self._message) < 1 + size + has_checksum:
            return
        message, called = bytes(self._message), self._called
        self._message.clear()
        self._called = None
        is_broadcast = called == 0
        if is_broadcast and opcode not in _SET_SIZES and opcode != 0x2F:
            return
        if not (is_broadcast or self.address in (None, called) or opcode == 0x2E):
            return
        if has_checksum and functools.reduce(operator.xor, message):
            self.requests["bad checksum"] += 1
        elif (answer := self._run(opcode, message[1 : 1 + size])) and not is_broadcast:
            self.send(answer)

    def _start_afresh(self) -> None:
        self._message = bytearray()
        self._called = None
        self._stream: int | None = None
        self._determination = {0x9F: 0.0, 0xA0: 0.0}
        self.stored |= {"checksums": 1, "aiming light": 0}
        self._release_outputs()
        self._restart_filters()

    def _restart_filters(self) -> None:
        self._average, self._hold = optics.Average(), optics.Hold()
        self._advanced = optics.AdvancedHold()

    def _release_outputs(self) -> None:
        self.stored |= {"IR output": 0, "ambient output": 0}
        self.forced_outputs.clear()

    def _load_defaults(self) -> None:
        checksums = self.stored.get("checksums", 1)
        self.stored = {each.name: each.default for each in _BY_SET.values()}
        self.stored["checksums"] = checksums
        self._tables[0x28] = {0: 0x80, 1: 0x90, 2: 0x51, 3: 0x23}
        self._tables[0x23] = {
            entry << 4 | column: value
            for entry in range(8)
            for column, value in enumerate((960 - 100 * entry, 1200, 2000, 0x31))
        }

    def _run(self, opcode: int, data: bytes) -> bytes:
        if opcode in _SET_SIZES:
            answer = self._set(opcode, data)
        elif opcode in _OTHER_SIZES:
            answer = self._select(opcode, data)
        elif opcode in self.other_answers:
            answer = self.other_answers[opcode]
        elif not (answer := self._read(opcode)):
            self.requests["unknown"] += opcode != 0
            return b""
        self.requests[f"{opcode:02X}"] += 1
        if self.is_streaming and opcode not in (0x52, 0x2F):
            self.violations.append(f"request {opcode:02X} during a stream")
        return answer

    def _read(self, opcode: int) -> bytes:
        match opcode:
            case 0x01:
                return _word(self.object_temperature)
            case 0x02:
                return _word(self.head_temperature)
            case 0x03:
                return _word(self.box_temperature)
            case 0x81:
                return _word(self.actual_temperature)
            case 0x0E:
                return self.serial_number.to_bytes(3)
            case 0x0F:
                return (2028).to_bytes(2)
            case 0x45:
                return b"\x00\x16" + _word(self.range[0]) + _word(self.range[1])
        each = _BY_READ.get(opcode)
        return self.stored[each.name].to_bytes(each.size) if each else b""

    def _select(self, opcode: int, data: bytes) -> bytes:
        if opcode == 0x2E:
            # The units answer in turn. The first sends for all, so that it is one message.
            units = self._in_line(data[0])
            return self._line(data[0]) if units and units[0] is self else b""
        if opcode == 0x2F:
            self._switch_stream("timed line mode", on=all(data))
            if all(data):
                self._time_line(data[0] / 1000, data[1])
            return b""
        value = self._tables[opcode].get(data[0])
        size = _SET_SIZES[opcode | 0x80] - 1
        return b"" if value is None else data + value.to_bytes(size)

    def _set(self, opcode: int, data: bytes) -> bytes:
        value = int.from_bytes(data)
        if opcode in _BY_SET:
            return self._store(_BY_SET[opcode], value)
        if opcode in _TABLE_OF_SET:
            return self._store_entry(_TABLE_OF_SET[opcode], data[0], int.from_bytes(data[1:]))
        if opcode in self._determination:
            self._determination[opcode] = _celsius(value)
        elif opcode == 0xA1 and value < 2:
            self.did("emissivity determination", value)
            if value:
                self._determine_emissivity()
        elif opcode == 0x90 and 1 <= value <= 79:
            self.did("address", value)
            self.address = self.address and value
        elif opcode == 0xA9:
            self.did("defaults")
            self._load_defaults()
            self._release_outputs()
            return b"\x01"
        elif opcode == 0x52 and value < 2:
            self._switch_stream("burst", on=bool(value))
            if value:
                self._stream = self.after(self.latency, self._burst)
        elif opcode == 0x82 and value < len(_RATES):
            self.did("baud rate", _RATES[value])
            self.after(self.latency, lambda: setattr(self, "baud_rate", _RATES[value]))
        elif opcode == 0x8F:
            self.did("release outputs")
            self._release_outputs()
        else:
            self.violations.append(f"{opcode:02X} with {value}")
            return b""
        is_silent = opcode in (0x52, 0x82, 0x8F) and not self.answers_switches
        return b"" if is_silent else data or b"\x00"

    def _store(self, each: _Stored, value: int) -> bytes:
        if value not in each.allowed:
            self.violations.append(f"{each.name} of {value}")
        elif each.name != "pick mode" or self.has_pick_mode:
            self.did(each.name, value)
            if "hold" in each.name:
                self._restart_filters()
            if value and each.name in ("peak hold", "valley hold"):
                self.stored |= {"peak hold": 0, "valley hold": 0}
            if each.name.endswith(" output"):
                self.forced_outputs.add(each.name)
            self.stored[each.name] = value
        return self.stored[each.name].to_bytes(each.size)

    def _store_entry(self, read: int, selector: int, value: int) -> bytes:
        table, column = self._tables[read], selector & 0x0F if read == 0x23 else None
        if selector not in table or (column == 0 and not 100 <= value <= 1100):
            self.violations.append(f"entry {selector:02X} of table {read:02X} set to {value}")
        else:
            self.did(f"table {read:02X}", (selector, value))
            table.update(dict.fromkeys(range(3, 0x80, 0x10) if column == 3 else [selector], value))
        return self._select(read, bytes([selector]))

    def _determine_emissivity(self) -> None:
        reflected = optics.radiance(self.head_temperature)
        true, shown = (optics.radiance(each) - reflected for each in self._determination.values())
        if true:
            found = round(self.stored["emissivity"] * shown / true)
            self.stored["emissivity"] = min(max(found, 100), 1100)

    def _switch_stream(self, name: str, *, on: bool) -> None:
        if on or self.is_streaming:
            self.did(name, on)
        self.cancel(self._stream)
        self._stream = None

    def _burst(self) -> None:
        digits = f"{self.stored['burst string']:08x}".partition("0")[0]
        reads = [_BURST_READS[digit] for digit in digits if digit in _BURST_READS]
        frame = b"\xaa\xaa" + b"".join(map(self._read, reads))
        if self.powered:
            self.burst_frames += 1
            self.send(frame, 0)
        self._stream = self.after(10 * len(frame) / self.baud_rate, self._burst)

    def _time_line(self, seconds: float, count: int) -> None:
        if self.powered:
            self.send(bytes([0x2E, count]) + self._line(count))
        self._stream = self.after(seconds, lambda: self._time_line(seconds, count))

    def _in_line(self, count: int) -> "list[ThermoMeterSimulator]":
        units = [
            unit
            for unit in (self, *self.peers)
            if isinstance(unit, ThermoMeterSimulator)
            if unit.powered and unit.baud_rate == self.baud_rate and (unit.address or 1) <= count
        ]
        return sorted(units, key=lambda unit: unit.address or 1)

    def _line(self, count: int) -> bytes:
        return b"".join(_word(unit.object_temperature) for unit in self._in_line(count))


def _word(celsius: float) -> bytes:
    return (round(celsius * 10) + 1000).to_bytes(2)


def _celsius(raw: int) -> float:
    return (raw - 1000) / 10
