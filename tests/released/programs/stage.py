"""A user's own server, written against fc5b079. Never edit it.

It has a `Motor` made as protocols/fetura/driver.py was, every argument of `expose`, `action`
and `configure`, and a subclass of a released Tango class.
"""

import re
from dataclasses import dataclass

import tango
from tango.server import attribute

from device_servers.core import Instrument, action, configure, expose, serve
from device_servers.fetura import FeturaZoom
from protocols.codec import INTEGER, Scaled, Series
from protocols.fetura import Fetura
from protocols.line import Parser, Scan
from protocols.motor import Motor, Move, move_timeout_option
from protocols.option import Option, whole_number
from protocols.parameter import Kind, Parameter
from protocols.register import Computed, Register
from protocols.simulation import Simulator


def match(data):
    if found := re.match(rb"([A-Z]):(\d{1,4})\r", data):
        return (found[1], int(found[2])), found.end()
    return Scan.INCOMPLETE if re.fullmatch(rb"[A-Z](:\d{0,4})?", data) else Scan.NOISE


@dataclass(frozen=True)
class Letter(Register):
    letter: bytes
    settable: bool = False

    @property
    def writable(self):
        return self.settable

    def read(self, driver):
        def talk(wire):
            wire.ask(self.letter + b"?\r")
            return self._reply(wire)

        return driver.exchange(talk)

    def write(self, driver, raw):
        def talk(wire):
            wire.command(b"%s=%d\r" % (self.letter, raw))
            self._reply(wire)

        driver.exchange(talk)

    def _reply(self, wire):
        letter, value = wire.frame(Parser(match, longest=7))
        if letter != self.letter:
            raise wire.bad_reply("it answers another request")
        return value


GOAL, PLACE, BUSY = Letter(b"G", settable=True), Letter(b"P"), Letter(b"B")


class Slide(Motor[int | None]):
    baud_rates = (9600,)
    bytes_per_read = 9

    move_timeout = move_timeout_option(10.0)
    park_position = Option(whole_number(0, 100), default=0, doc="Where Park goes")
    owner_number = Option(whole_number(1, 9), default=1, doc="Who owns it", required=True)

    position = Parameter(
        Computed(lambda slide: slide.fetch(PLACE), lambda slide, to: slide._go(to)),
        INTEGER,
        Kind.POSITION,
        unit="mm",
        limits=(0, 100),
        doc="Position",
    )
    speed = Parameter(Letter(b"V", settable=True), Scaled(10), Kind.SETTING, doc="Speed")
    brake = Parameter(Letter(b"K", settable=True), INTEGER, Kind.CALIBRATION, doc="Brake")
    marks = Parameter(Computed(lambda _: (0, 50)), Series(int, 2), Kind.IDENTITY, doc="Marks")
    offsets = Parameter(Computed(lambda _: (1, 2)), Series(int, 2), Kind.IDENTITY, doc="Offsets")

    def _go(self, to):
        self._start(Move(f"move to {to} mm", to), lambda: GOAL.write(self, to))

    def _ping(self):
        self.fetch(BUSY)

    def _inspect(self):
        if self.fetch(BUSY):
            self._adopt(Move("move begun elsewhere", None))

    def _has_stopped(self, move):
        return not self.fetch(BUSY)

    def _missed(self, move):
        place = self.fetch(PLACE)
        return None if move.goal in (None, place) else f"it stuck at {place} mm."


class SlideSimulator(Simulator):
    """A move lasts until `arrive` is called."""

    def __init__(self):
        super().__init__(9600)
        self.power_on()

    def power_on(self):
        self.line, self.values = b"", {b"G": 0, b"P": 0, b"B": 0, b"V": 10, b"K": 1}

    def arrive(self, place):
        self.values |= {b"P": place, b"B": 0}

    def receive(self, byte):
        self.line += bytes([byte])
        if byte == ord("\r"):
            line, self.line = self.line, b""
            if found := re.fullmatch(rb"([GPBVK])(?:\?|=(\d+))\r", line):
                if found[2]:
                    self.values[found[1]] = int(found[2])
                    self.values[b"B"] |= found[1] == b"G"
                    self.did(found[1].decode(), int(found[2]))
                self.send(b"%s:%d\r" % (found[1], self.values[found[1]]))


class Stage(Instrument[Slide]):
    """A linear stage."""

    driver_class = Slide

    MoveTimeout = configure(Slide.move_timeout)
    ParkPosition = configure(Slide.park_position, "Millimetres.")
    OwnerNumber = configure(option=Slide.owner_number, doc="From the inventory.")

    Position = expose(Slide.position, poll_ms=300, main=True, group="Axis", confirm="Move?")
    Speed = expose(Slide.speed, poll_ms=60_000, expert=True, label="Pace", format="%.3f")
    Brake = expose(Slide.brake, poll_ms=60_000, expert=False, dtype=tango.DevShort)
    Marks = expose(parameter=Slide.marks)
    Offsets = expose(Slide.offsets, versus="Marks", abs_change=None)

    @action()
    def Park(self):
        """Go to the park position."""
        self.driver.position = self.driver.park_position

    @action(
        changes=(Slide.speed,),
        expert=True,
        confirm="Faster?",
        dtype_in=(float,),
        doc_in="Takes the terms.",
    )
    def SetSpeed(self, terms):
        """Set the speed to a sum."""
        assert type(terms) is list
        self.driver.speed = sum(terms)

    @action(changes=None)
    def Tighten(self):
        """Set the brake to 7."""
        self.driver.brake = 7

    @action(acts=False, dtype_in=int, dtype_out=int, doc_out="Millimetres")
    def DistanceTo(self, place):
        """How far it is."""
        return place - self.driver.position


class LabLens(Fetura):
    kelvin = Parameter(
        Computed(lambda lens: round(lens.temperature + 273)),
        INTEGER,
        Kind.READING,
        unit="K",
        doc="Temperature",
    )


class LabZoom(FeturaZoom):
    """The released lens, with a lab's additions."""

    driver_class = LabLens

    Kelvin = expose(LabLens.kelvin)

    @attribute(dtype=float)
    def Widest(self):
        return self.driver.low_magnification

    @action(changes=(Fetura.zoom_time,))
    def Slowly(self):
        """Take the longest zoom time."""
        self.driver.zoom_time = 10


if __name__ == "__main__":
    serve("Stage", [Stage, LabZoom])
