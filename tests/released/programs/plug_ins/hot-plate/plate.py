# The code of docs/adding-an-instrument.md at 2b55622. Never edit it.
# ruff: noqa
# fmt: off
import re

from protocols.line import Parser, Scan


def match(data: bytes) -> tuple[tuple[bytes, int], int] | Scan:
    if found := re.match(rb"([TS])=(\d{1,4})\r", data):
        return (found[1], int(found[2])), found.end()
    return Scan.INCOMPLETE if re.fullmatch(rb"[TS](=\d{0,4})?", data) else Scan.NOISE

from dataclasses import dataclass

from protocols.codec import Scaled
from protocols.command import Argument, command
from protocols.driver import Driver
from protocols.parameter import Kind, Parameter
from protocols.register import Register


@dataclass(frozen=True)
class Letter(Register):
    letter: bytes

    @property
    def writable(self) -> bool:
        return self.letter == b"S"

    def read(self, driver):
        def talk(wire):
            wire.ask(self.letter + b"?\r")
            letter, value = wire.frame(Parser(match, longest=7))
            if letter != self.letter:
                raise wire.bad_reply("it answers another request")
            return value

        return driver.exchange(talk)

    def write(self, driver, raw):
        def talk(wire):
            wire.command(b"%s=%04d\r" % (self.letter, raw))
            if wire.frame(Parser(match, longest=7)) != (self.letter, raw):
                raise wire.bad_reply("it does not repeat the value")

        driver.exchange(talk)


class Heater(Driver):
    baud_rates = (9600,)
    bytes_per_read = 9

    temperature = Parameter(
        Letter(b"T"), Scaled(10), Kind.READING, unit="degC", period=0.2, main=True, doc="Plate"
    )
    setpoint = Parameter(
        Letter(b"S"), Scaled(10), Kind.CONTROL, unit="degC", limits=(0, 90), doc="Wanted"
    )

    @command(changes=(setpoint,), confirm="Let the plate cool down?")
    def cool(self) -> None:
        """Set the setpoint to 0."""
        self.setpoint = 0

    @command(Argument(float, "step", unit="K"), changes=(setpoint,))
    def warm_by(self, step: float) -> None:
        """Raise the setpoint."""
        self.setpoint += step

    def _ping(self) -> None:
        self.read(Heater.temperature)

from protocols.simulation import Simulator


class HeaterSimulator(Simulator):
    def __init__(self, baud_rate: int = 9600) -> None:
        super().__init__(baud_rate)
        self.power_on()

    def power_on(self) -> None:
        self.line, self.values = b"", {b"T": 215, b"S": 215}
        self._heat()

    def receive(self, byte: int) -> None:
        self.line += bytes([byte])
        if byte == ord("\r"):
            line, self.line = self.line, b""
            if found := re.fullmatch(rb"S=0?(\d{1,3})\r", line):
                self.values[b"S"] = int(found[1])
                self.did("setpoint", int(found[1]))
            if found or line in (b"T?\r", b"S?\r"):
                self.send(b"%s=%d\r" % (line[:1], self.values[line[:1]]))

    def _heat(self) -> None:
        self.values[b"T"] += max(-5, min(5, self.values[b"S"] - self.values[b"T"]))
        self.after(0.1, self._heat)

from device_servers.core import Instrument, expose, serve


class HotPlate(Instrument[Heater]):
    """A heated plate."""

    driver_class = Heater

    Temperature = expose(Heater.temperature)
    Setpoint = expose(Heater.setpoint)
    Cool = expose(Heater.cool)
    WarmBy = expose(Heater.warm_by)


if __name__ == "__main__":
    serve("HotPlate", [HotPlate])
