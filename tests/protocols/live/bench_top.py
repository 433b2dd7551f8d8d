"""A made-up instrument that answers from memory, and a live one on a clock that a test turns."""

from collections import Counter

from protocols.codec import INTEGER, Series
from protocols.command import Argument, command, in_steps
from protocols.driver import StillLoadingError
from protocols.errors import BusyError, NoMeasurementError, NoReplyError, RejectedError
from protocols.line import current_call
from protocols.live import Listener, Live
from protocols.motor import Motor, Move
from protocols.parameter import Kind, Parameter
from protocols.register import Computed
from tests.support import wait_until


class Clock:
    def __init__(self):
        self.now, self.epoch = 0.0, 1_700_000_000.0

    def monotonic(self):
        return self.now

    def time(self):
        return self.epoch + self.now


def _value(name, kind, write=None, **more):
    return Parameter(Computed(lambda rig: rig.ask(name), write), INTEGER, kind, doc=name, **more)


class Rig(Motor):
    baud_rates = (9600,)
    bytes_per_read = 1

    level = _value("level", Kind.READING)
    gain = _value("gain", Kind.SETTING, lambda rig, to: rig.values.update(gain=to))
    output = _value("output", Kind.READING, follows=(gain,))
    place = _value("place", Kind.POSITION, lambda rig, to: rig.go(to))
    table = _value("table", Kind.IDENTITY)
    block = Parameter(
        Computed(lambda _: ()), Series(int, 9), Kind.DIAGNOSTIC, doc="", streamed=True
    )

    def __init__(self, port, clock):
        super().__init__(port)
        self.clock, self.read_seconds = clock, 0.0
        self.values = {"level": 1, "gain": 2, "output": 3, "place": 0, "table": 7}
        self.reads, self.unasked, self.stored = Counter(), [], []
        self.is_absent = self.is_travelling = False
        self.check_error = None
        self.before_read = lambda: None

    check_period = 0.5

    def keeps(self, parameter):
        return parameter.kind in (Kind.IDENTITY, Kind.POSITION)

    def ask(self, name):
        if self.moving and name != "place":
            raise BusyError("It moves.")
        if name == "table" and current_call().has_client:
            raise StillLoadingError("Not yet.")
        self.reads[name] += 1
        self.before_read()
        self.clock.now += self.read_seconds
        if self.values[name] is None:
            raise NoMeasurementError
        return self.values[name]

    def go(self, to):
        self._start(Move(f"move to {to}", to), lambda: setattr(self, "is_travelling", True))

    def take_unasked(self):
        taken, self.unasked = self.unasked, []
        return taken

    @command(Argument(int, "count"), changes=(gain,))
    @in_steps
    def store(self, count):
        """Store that many settings."""
        for n in range(count):
            yield f"Storing {n + 1} of {count}."
            self.require_link()
            if n == 5:
                raise RejectedError("The memory is full.")
            self.stored.append(n)
        return f"Stored {count}."

    def _ping(self):
        if self.is_absent:
            raise NoReplyError("Nothing answers.")

    def _inspect(self):
        if self.check_error:
            raise self.check_error

    def _has_stopped(self, move):
        return not self.is_travelling

    def _missed(self, move):
        return None if self.values["place"] == move.goal else "it is stuck."


class BenchTop(Listener):
    """`heard` has a name and a sample, health or options for each entry."""

    def __init__(self, port):
        self.clock, self.heard = Clock(), []
        self.rig = Rig(port, self.clock)
        self.live = Live(self.rig, self, clock=self.clock)

    def on_sample(self, parameter, sample):
        self.heard.append((parameter.name, sample))

    def on_health(self, health):
        self.heard.append(("health", health))

    def on_options(self, changed):
        self.heard.append(("options", changed))

    def run(self, seconds=0.0):
        ends_at = self.clock.now + seconds
        while (pause := self.live.step()) == 0 or self.clock.now + pause <= ends_at:
            self.clock.now += pause
        self.clock.now = max(self.clock.now, ends_at)

    def reconnect(self):
        """The line's back-off runs on the real clock."""
        wait_until(lambda: self.run() or self.rig.link.is_up)

    def take(self):
        """What was heard since the last time, in short."""
        heard, self.heard = self.heard, []
        return [(name, _short(name, item)) for name, item in heard]


def _short(name, item):
    if name in ("health", "options"):
        return item.condition.name if name == "health" else item
    if item.error:
        return item.error.reason
    return item.value if item.quality.name == "VALID" else (item.value, item.quality.name)
