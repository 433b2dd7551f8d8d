"""A simulated DIGITEL SPCe. Its numbers come from the manual, not from the driver."""

import math
import re
from collections.abc import Callable
from functools import partial

from protocols.digitel.simulated_fields import RefusalError, real, require, whole, word
from protocols.digitel.simulated_ports import Request, SerialPort, TelnetPort
from protocols.digitel.simulated_pump import SimulatedPump
from protocols.simulation import Simulator

_PORTS: dict[str, type[SerialPort | TelnetPort]] = {"serial": SerialPort, "telnet": TelnetPort}
_PER_TORR = {"T": 1.0, "M": 1.33, "P": 133.0}
_RATES = ("1200", "2400", "4800", "9600", "19200", "38400", "57600", "115200")
_TAKE_SUPPLY_NUMBER = {"01", "0A", "0B", "0C", "0D", "11", "37", "38", "3C", "61"}
_RESETS = ("07", "FF")
_LATCH = "0.1E-10"
_BOOT_SECONDS = 0.3
_SERVICE_SECONDS = 5.0
_SAMPLES = 8

Change = Callable[[], None]


def _quad(text: str) -> str:
    require(text.count(".") == 3)
    return ".".join(str(whole(range(256), part)) for part in text.split("."))


_SETTINGS: dict[str, tuple[str, Callable[[str], object]]] = {
    "0E": ("display_unit", partial(word, _PER_TORR)),
    "12": ("pump_size", partial(real, 0, 1200)),
    "1E": ("calibration_factor", partial(real, 0, 9.99)),
    "33": ("auto_restart", partial(word, ("YES", "NO", "POWER"))),
    "47": ("ip_address", _quad),
    "48": ("subnet_mask", _quad),
    "49": ("gateway", _quad),
    "4B": ("interface", partial(whole, range(6))),
    "51": ("analog_output", partial(whole, {*range(11)} - {7})),
    "53": ("hi_pot_voltage", partial(whole, range(10501))),
    "54": ("foldback_voltage", partial(whole, range(3000, 6901, 100))),
    "55": ("foldback_pressure", partial(real, 1e-12, 1e-5)),
    "62": ("address", partial(whole, range(256))),
    "68": ("auto_recovery", partial(whole, range(3))),
    "91": ("arc_detection", partial(word, ("YES", "NO"))),
    "D3": ("mode", partial(whole, range(3))),
}


class DigitelSimulator(Simulator):
    """Pressures are kept in Torr. `requests` has keys such as "read 0B" and "write 37"."""

    def __init__(
        self,
        baud_rate: int = 115200,
        address: int = 5,
        dialect: str = "serial",
        firmware: str = "FIRMWARE 1.18.12",
        bad_checksum: str = "error",
    ) -> None:
        """`firmware` is the whole reply, which the manual gives as `DIGITEL FIRMWARE: X.XX`."""
        super().__init__(baud_rate)
        if not re.fullmatch("[ -~]+", firmware):
            raise ValueError(f"The firmware must be printable ASCII, not {firmware!a}.")
        if bad_checksum not in ("error", "silence"):
            raise ValueError(f"A bad_checksum gets error or silence, not {bad_checksum!r}.")
        if dialect not in _PORTS:
            raise ValueError(f"The dialect must be serial or telnet, not {dialect!r}.")
        if address not in range(256):
            raise ValueError(f"The address must be from 0 to 255, not {address!r}.")
        self.address = address
        self.pump = SimulatedPump(lambda: self.now)
        self.model, self.firmware = "DIGITEL SPCe", firmware
        self.missing_commands: set[str] = set()
        """Codes that the chosen command set lacks."""
        self.silent_commands: set[str] = set()
        """Codes that are ignored without a reply."""
        self.answers: dict[str, str] = {}
        """By code, the data of a reply that differs from the manual."""
        self.status_byte = 0
        self.converts_marker = False
        """Whether the pressure's "no measurement" is converted to mbar or Pa, as on a QPC."""
        self.acts_after = 0.01
        """Seconds from a command's reply to its effect."""
        self.refuses_with_ok = True
        """Whether a refusal in local mode starts with OK, as was seen, or with ER."""
        self.answers_bad_checksum = bad_checksum == "error"
        self.high_resolution = False
        self.short_setpoint_reply = False
        self.polarity = 1
        self.unit_words = {"T": "TORR" if dialect == "serial" else "Torr", "M": "MBA", "P": "PA"}
        self.safe_conn_closed = True
        """While open, the high voltage does not start."""
        self.display_unit = "T"
        self.mode = 1
        self.keypad_locked = False
        self.pump_size, self.calibration_factor = 75.0, 1.0
        self.auto_restart, self.auto_recovery, self.arc_detection = "YES", 0, "YES"
        self.analog_output, self.hi_pot_voltage = 0, 10000
        self.foldback_voltage, self.foldback_pressure = 5000, 1e-10
        self.setpoint_enabled, self.setpoint_on = True, 1e-8
        self.setpoint_off: float | None = 2e-8
        """None latches the relay."""
        self.ip_address, self.subnet_mask, self.gateway = "192.0.2.5", "255.255.255.0", "192.0.2.1"
        self.framing = "N,8,1"
        self._port = _PORTS[dialect]()
        self.interface: int = self._port.interfaces[0]
        self._trouble = ""
        self._wants_on = True
        self._relay_closed = False
        self._has_analysis = False
        self._awake_at = self._hi_pot_until = 0.0

    @property
    def voltage(self) -> int:
        target = 7000 if self.pump_size > 5 else 5000
        if self.now < self._hi_pot_until:
            target = self.hi_pot_voltage
        elif self.pump.pressure < self.foldback_pressure:
            target = min(target, self.foldback_voltage)
        return self.polarity * self.pump.voltage(target)

    @property
    def current(self) -> float:
        return self.pump.pressure * self.pump_size * abs(self.voltage) / (0.066 * 5600)

    def on_connect(self) -> None:
        """A client has connected to the TCP port."""
        self._port = type(self._port)()
        if self._port.greeting:
            self.send(self._port.greeting)

    def power_on(self) -> None:
        self._port = type(self._port)()
        self._awake_at, self._has_analysis = self.now + _BOOT_SECONDS, False
        restarts = self.auto_restart == "POWER" or (self.auto_restart == "YES" and self._wants_on)
        self.switch(on=False)
        self.switch(on=restarts)

    def switch(self, *, on: bool) -> None:
        """The front panel's start and stop key, which also clears a trip."""
        self._follow_setpoint()
        self._trouble, self._hi_pot_until = "", 0.0
        self._wants_on = on and self.safe_conn_closed and self.pump_size > 0
        self.pump.switch(on=self._wants_on)
        self._follow_setpoint()

    def trip(self, status: str = "02: Vacuum Loss") -> None:
        self.switch(on=False)
        self._trouble = status

    def warn(self, status: str) -> None:
        """Report this status and leave the high voltage as it is."""
        self._trouble = status

    def receive(self, byte: int) -> None:
        if self.now < self._awake_at or self.interface not in self._port.interfaces:
            return
        request = self._port.receive(byte, self.address)
        if request is None or (request.error == "03" and not self.answers_bad_checksum):
            return
        try:
            reply = f"ER {request.error}" if request.error else self._run(request)
        except RefusalError as refusal:
            reply = str(refusal)
        if reply:
            reply = re.sub("^OK 00", f"OK {self.status_byte:02X}", reply)
            self.send(self._port.wrap(reply, self.address))

    def _run(self, request: Request) -> str:
        code, arguments, _ = request
        if code == "8F":
            self.violations.append("firmware loader")
        if code in self.silent_commands:
            self.requests[f"ignored {code}"] += 1
            return ""
        if code in self.missing_commands:
            return "ER 02"
        if code in _TAKE_SUPPLY_NUMBER and arguments:
            if arguments != ("1",):
                return "ER 08 *ERROR: PARAMETER 1: ILLEGAL RANGE (1 - 1)"
            arguments = ()
        self._follow_setpoint()
        data = self._sample(arguments) if code == "4D" else self._read(code)
        if data is not None and (code == "4D" or not arguments):
            self.requests[f"read {code}"] += 1
            return f"OK 00 {self.answers.get(code, data)}"
        change = self._change(code, arguments)
        if change is None:
            return "ER 02" if data is None else "ER 08"
        self.requests[f"write {code}"] += 1
        if self.mode == 0:
            return f"{'OK 00' if self.refuses_with_ok else 'ER 06'} *ERROR: COMMAND DISABLED"
        self.after(self.latency + self.acts_after, change)
        return "" if code in _RESETS else "OK 00"

    def _read(self, code: str) -> object:
        is_on, places = self.pump.is_on, 1 + self.high_resolution
        match code:
            case "0A":
                return f"{self.current:.{places}E} AMPS" if is_on else "0.1E-09 AMPS"
            case "0B":
                shown = self._displayed(self.pump.pressure * self.calibration_factor, places)
                is_converted = self.converts_marker and self.display_unit != "T"
                marker = self._displayed(1e-11, places) if is_converted else "0.1E-10"
                return f"{shown if is_on else marker} {self.unit_words[self.display_unit]}"
            case "0C":
                return self.voltage
            case "0D":
                idle = "STANDBY" if self.safe_conn_closed else "20: SAFE_CONN Intrlock"
                return self._trouble or ("RUNNING" if is_on else idle)
            case "3C":
                off = _LATCH if self.setpoint_off is None else self._displayed(self.setpoint_off)
                pair = f"{self._displayed(self.setpoint_on)},{off}"
                whole = f"1,{self.setpoint_enabled:d},{pair},{self._relay_closed:d}"
                return pair if self.short_setpoint_reply else whole
        return {
            "01": self.model,
            "02": self.firmware,
            "11": f"{self.pump_size:04g} L/S",
            "1D": f"{self.calibration_factor:.2f}",
            "34": self.auto_restart,
            "46": f"{self.baud_rate},{self.framing}",
            "47": self.ip_address,
            "48": self.subnet_mask,
            "49": self.gateway,
            "4A": "02:00:00:00:00:05",
            "50": self.analog_output,
            "53": self.hi_pot_voltage,
            "54": self.foldback_voltage,
            "55": f"{self.foldback_pressure:.1E}",
            "61": "YES" if is_on else "NO",
            "69": self.auto_recovery,
            "92": self.arc_detection,
            "D4": self.mode,
        }.get(code)

    def _change(self, code: str, arguments: tuple[str, ...]) -> Change | None:
        """What a command will do, once its arguments have passed."""
        if code in _SETTINGS:
            require(len(arguments) == 1)
            name, parse = _SETTINGS[code]
            return partial(self._store, name, parse(arguments[0]))
        if code in ("3D", "46"):
            require(len(arguments) == 4)
            return (self._new_setpoint if code == "3D" else self._new_serial_settings)(*arguments)
        plain: dict[str, Change] = {
            **dict.fromkeys(_RESETS, self._reset),
            "37": partial(self._switch_remotely, on=True),
            "38": partial(self._switch_remotely, on=False),
            "44": partial(self._store, "keypad_locked", True),
            "45": partial(self._store, "keypad_locked", False),
            "4C": self._start_analysis,
            "52": self._start_hi_pot,
        }
        require(code not in plain or not arguments)
        return plain.get(code)

    def _store(self, name: str, value: object) -> None:
        self.did(name.replace("_", " "), value)
        setattr(self, name, value)

    def _switch_remotely(self, *, on: bool) -> None:
        self.did("high voltage", on)
        self.switch(on=on)

    def _reset(self) -> None:
        self.did("reset")
        self.power_cycle()

    def _start_hi_pot(self) -> None:
        self.did("hi-pot")
        self.switch(on=True)
        self._hi_pot_until = self.now + _SERVICE_SECONDS

    def _start_analysis(self) -> None:
        self.did("field-emission analysis")
        self._has_analysis = True

    def _sample(self, arguments: tuple[str, ...]) -> str:
        require(self._has_analysis and len(arguments) == 1)
        index = whole(range(1, _SAMPLES + 1), arguments[0])
        volts = 3000 + 500 * index
        amperes = 1e-12 * volts**2 * math.exp(-30000 / volts)  # Fowler-Nordheim.
        logarithm = math.log10(amperes / volts**2)
        return f"{index}/{_SAMPLES},{volts},{amperes:.1E},{1 / volts:.2E},{logarithm:.2f}"

    def _new_setpoint(self, number: str, enabled: str, on: str, off: str) -> Change:
        require(number == "1" and enabled in ("0", "1"))
        unit = _PER_TORR[self.display_unit]
        on_torr = real(1e-11, 1e-2, on) / unit
        off_torr = None if off.upper() == _LATCH else real(float(on), 1e-2, off) / unit

        def change() -> None:
            self.did("setpoint", (enabled == "1", on, off))
            self.setpoint_enabled, self._relay_closed = enabled == "1", False
            self.setpoint_on, self.setpoint_off = on_torr, off_torr

        return change

    def _new_serial_settings(self, rate: str, parity: str, bits: str, stop_bits: str) -> Change:
        framing = f"{parity},{bits},{stop_bits}"
        require(rate in _RATES and re.fullmatch("[NEO],[78],[12]", framing))

        def change() -> None:
            self.did("serial settings", f"{rate},{framing}")
            self.baud_rate, self.framing = int(rate), framing

        return change

    def _displayed(self, torr: float, places: int = 1) -> str:
        return f"{torr * _PER_TORR[self.display_unit]:.{places}E}"

    def _follow_setpoint(self) -> None:
        if not (self.setpoint_enabled and self.pump.is_on):
            self._relay_closed = False
        elif self.pump.pressure <= self.setpoint_on:
            self._relay_closed = True
        elif self.setpoint_off is not None and self.pump.pressure >= self.setpoint_off:
            self._relay_closed = False
