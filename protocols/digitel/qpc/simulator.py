"""A simulated QPC, MPCq, MPCe or MPC. Its numbers come from the manuals, not from the driver."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

from protocols.digitel.simulated_fields import RefusalError, real, require, whole, word
from protocols.digitel.simulated_ports import SerialPort, TelnetPort
from protocols.digitel.simulated_pump import SimulatedPump
from protocols.simulation import Simulator

T = TypeVar("T")

_PER_TORR = {"T": 1.0, "M": 1.33, "P": 133.0}
_STATE_NUMBERS = {"STANDBY": "00", "STARTING": "01", "RUNNING": "02", "COOL DOWN": "03"}
_OF_A_SUPPLY = {"0A", "0B", "0C", "0D", "11", "12", "1D", "1E", "33", "34", "37", "38", "61"}
_NEVER = {"8F", "FF", "4F", "44", "45"}
_ILLEGAL_FORMAT = "ER 08 *ERROR: ILLEGAL FORMAT"
_BOOT_SECONDS = 0.3


class _Model(NamedTuple):
    name: str
    version: str
    supplies: int
    units: tuple[str, str, str]
    lacks: tuple[str, ...]


_MODELS = {
    "QPC": _Model("DIGITEL QPC", "FIRMWARE VERSION: 1.35", 4, ("TORR", "MBAR", "PASCAL"), ()),
    "MPCQ": _Model(
        "DIGITEL MPCQ", "SW Version 1.02", 2, ("TORR", "MBAR", "PASCAL"), ("3C", "3D", "61")
    ),
    "MPCE": _Model(
        "DIGITEL MPCe", "SOFTWARE VERSION 4.10", 2, ("TORR", "MBAR", "PA"), ("33", "34", "3B", "61")
    ),
    "MPC": _Model(
        "DIGITEL MPC", "FIRMWARE 1.2.a", 2, ("Torr", "MBR", "PA"), ("33", "34", "3B", "61")
    ),
}


class _EthernetPort(TelnetPort):
    prefixes = (b"cmd ", b"spc ")


class SimulatedSupply:
    def __init__(self, clock: Callable[[], float]) -> None:
        self.pump = SimulatedPump(clock)
        self.pump_size, self.calibration_factor, self.auto_restart = 75, 1.0, "Y"
        self.trouble = ""
        """In an MPC's words, such as PUMP ERROR 02."""

    @property
    def state(self) -> str:
        if not self.pump.is_on:
            return self.trouble or "STANDBY"
        return "RUNNING" if self.voltage >= 2000 else "STARTING"

    @property
    def voltage(self) -> int:
        return max(40, self.pump.voltage(7000))

    @property
    def current(self) -> float:
        return self.pump.pressure * self.pump_size * self.voltage / (0.066 * 5600)

    def switch(self, *, on: bool) -> None:
        self.trouble = "PUMP ERROR 22" if on and not self.pump_size else ""
        self.pump.switch(on=on and not self.trouble)

    def trip(self, state: str = "PUMP ERROR 02") -> None:
        self.switch(on=False)
        self.trouble = state


@dataclass
class SimulatedSetpoint:
    supply: int
    function: int = 1
    on: float = 1e-8
    off: float = 2e-8
    is_energized: bool = False


class QPCSimulator(Simulator):
    """Pressures are kept in Torr. `requests` has keys such as "read 0B" and "write 37"."""

    def __init__(
        self, baud_rate: int = 9600, address: int = 5, dialect: str = "serial", model: str = "QPC"
    ) -> None:
        super().__init__(baud_rate)
        if dialect not in ("serial", "telnet"):
            raise ValueError(f"The dialect must be serial or telnet, not {dialect!r}.")
        if model.upper() not in _MODELS:
            raise ValueError(f"The model must be QPC, MPCq, MPCe or MPC, not {model!r}.")
        self.address = address
        self._model = _MODELS[model.upper()]
        self._is_older = model.upper() in ("MPC", "MPCE")
        self.model = self._model.name
        numbers = range(1, self._model.supplies + 1)
        self.supplies = {n: SimulatedSupply(lambda: self.now) for n in numbers}
        self.setpoints = {
            n: SimulatedSetpoint(n) if n in numbers else SimulatedSetpoint(0, 0)
            for n in range(1, 9)
        }
        self.display_unit = "T"
        self.acts_after = 0.01
        """Seconds from a command's reply to its effect."""
        self.deaf_seconds = 0.1 if dialect == "telnet" else 0.0
        """A request that follows another so soon is not answered."""
        self._port = SerialPort() if dialect == "serial" else _EthernetPort()
        self._deaf_until = -math.inf

    def on_connect(self) -> None:
        self._port = type(self._port)()
        if self._port.greeting:
            self.send(self._port.greeting)

    def power_on(self) -> None:
        self._port, self._deaf_until = type(self._port)(), self.now + _BOOT_SECONDS
        for supply in self.supplies.values():
            restarts = supply.pump.is_on and supply.auto_restart == "Y"
            supply.switch(on=False)
            supply.switch(on=restarts)

    def receive(self, byte: int) -> None:
        if not (request := self._port.receive(byte, self.address)):
            return
        if self.now < self._deaf_until:
            self.requests["ignored"] += 1
            return
        self._deaf_until = self.now + self.deaf_seconds
        try:
            if request.error:
                raise RefusalError(f"ER {request.error}")
            reply = f"OK 00 {self._run(request.code, *request.arguments)}".rstrip()
        except RefusalError as refusal:
            reply = str(refusal)
        self.send(self._port.wrap(reply, self.address))

    def _run(self, code: str, *fields: str) -> object:
        if code in _NEVER:
            self.violations.append(f"command {code}")
        if code in self._model.lacks:
            raise RefusalError("ER 02")
        self._follow_setpoints()
        if code in _OF_A_SUPPLY:
            return self._run_on_supply(code, _first(fields, len(self.supplies)), fields[1:])
        if code in ("3B", "3C", "3D"):
            return self._run_on_setpoint(code, _first(fields, len(self.setpoints)), fields[1:])
        if code == "0E":
            unit = word(_PER_TORR, ",".join(fields))
            return self._act(code, "display unit", unit, partial(setattr, self, "display_unit"))
        if code in ("01", "02"):
            return self._read(code, self.model if code == "01" else self._model.version)
        raise RefusalError("ER 02")

    def _run_on_supply(self, code: str, number: int, fields: tuple[str, ...]) -> object:
        supply = self.supplies[number]
        is_on = supply.pump.is_on

        def store(name: str, value: object) -> str:
            what = f"{name.replace('_', ' ')} {number}"
            return self._act(code, what, value, partial(setattr, supply, name))

        match code, *fields:
            case ["0A"]:
                return self._read(code, f"{supply.current if is_on else 1e-9:.1E} AMPS")
            case ["0B"]:
                torr = supply.pump.pressure * supply.calibration_factor if is_on else 1e-11
                unit = self._model.units["TMP".index(self.display_unit)]
                return self._read(code, f"{self._displayed(torr)} {unit}")
            case ["0C"]:
                return self._read(code, supply.voltage)
            case ["0D"]:
                is_start = self._is_older and supply.state == "STARTING"
                return self._read(code, "RUNNING" if is_start else supply.state)
            case ["0D", "00"] if not self._is_older:
                return self._read(
                    code, _STATE_NUMBERS.get(supply.state.rstrip(" 0123456789"), "04")
                )
            case ["11"]:
                return self._read(code, f"{supply.pump_size} L/S")
            case ["1D"]:
                return self._read(code, f"{supply.calibration_factor:.2f}")
            case ["34" | "61"]:
                is_yes = is_on if code == "61" else supply.auto_restart == "Y"
                return self._read(code, "YES" if is_yes else "NO")
            case ["12", size]:
                store("pump_size", whole(range(1, 1201), size))
                return f"{size} L/S" if self._is_older else ""
            case ["1E", factor]:
                return store("calibration_factor", real(0.01, 9.99, factor))
            case ["33", choice]:
                return store("auto_restart", word(("Y", "N"), choice))
            case ["37" | "38"]:
                what = f"high voltage {number}"
                return self._act(code, what, code == "37", lambda on: supply.switch(on=on))
        raise RefusalError(_ILLEGAL_FORMAT)

    def _run_on_setpoint(self, code: str, number: int, fields: tuple[str, ...]) -> object:
        now = self.setpoints[number]
        if not fields and code != "3D":
            pressures = f"{self._displayed(now.on)},{self._displayed(now.off)}"
            rest = f"{now.supply},{pressures.lower() if code == '3C' else pressures}"
            function = f"{now.function}," if code == "3B" else ""
            return self._read(code, f"{number},{function}{rest},{now.is_energized:d}")
        require(len(fields) == {"3B": 4, "3D": 3}.get(code))
        unit = _PER_TORR[self.display_unit]
        on, off = (real(0.7e-11 * unit, 1e-4 * unit, text) / unit for text in fields[-2:])
        followed = whole(range(len(self.supplies) + 1), fields[-3])
        purpose = whole(range(4), fields[0]) if code == "3B" else 1
        new = SimulatedSetpoint(followed, purpose, on, max(off, 1.2 * on))
        return self._act(
            code, f"setpoint {number}", fields, lambda _: self.setpoints.update({number: new})
        )

    def _read(self, code: str, data: object) -> object:
        self.requests[f"read {code}"] += 1
        return data

    def _act(self, code: str, what: str, value: T, change: Callable[[T], None]) -> str:
        def act() -> None:
            self.did(what, value)
            change(value)

        self.requests[f"write {code}"] += 1
        self.after(self.latency + self.acts_after, act)
        return ""

    def _displayed(self, torr: float) -> str:
        return f"{torr * _PER_TORR[self.display_unit]:.1E}"

    def _follow_setpoints(self) -> None:
        for each in self.setpoints.values():
            supply = self.supplies.get(each.supply)
            if not supply or not supply.pump.is_on or each.function != 1:
                each.is_energized = False
            elif not each.on <= supply.pump.pressure <= each.off:
                each.is_energized = supply.pump.pressure < each.on


def _first(fields: tuple[str, ...], highest: int) -> int:
    """The number of the supply or setpoint."""
    if not fields or not fields[0].isdigit():
        raise RefusalError(_ILLEGAL_FORMAT)
    if not 1 <= int(fields[0]) <= highest:
        raise RefusalError(f"ER 08 *ERROR: PARAMETER 1: ILLEGAL RANGE (1 - {highest})")
    return int(fields[0])
