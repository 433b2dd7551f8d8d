"""Each part starts a server of its own, and upsets it in each round."""

import itertools
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from protocols.simulation import Outage
from tests.campaign.upsets.agent import POSITION
from tests.campaign.upsets.callers import BLUESKY, SHELL, caller
from tests.campaign.upsets.judge import FALSE_DONE, LOST, TWICE, Findings, Told
from tests.campaign.upsets.site import CAPACITOR, PYROMETER
from tests.campaign.upsets.witnesses import Ramp
from tests.support import wait_until

_HOUR = 3600
_MIDDLE = 2000
_FRAMES_A_SECOND = 240


def _comes_true(condition):
    with suppress(AssertionError):
        return wait_until(condition, 5)
    return False


class Part:
    """A round has one move for each client, unless it says otherwise."""

    def __init__(self, site, ways, chance):
        self.site, self.drive, self.chance, self.ways = site, site.drive, chance, ways
        self.findings = Findings()
        self._pool = site.enter_context(ThreadPoolExecutor(2))

    def start(self, **properties):
        self.site.start(**properties)
        self.callers = [caller(self.site, way) for way in self.ways]

    def ask(self, client, value, name=POSITION, *, until_taken=False):
        """Returns a future."""

        def ask():
            answer = client.ask(name, value)
            while until_taken and answer.verdict == "BUSY":
                answer = client.ask(name, value)
            return Told(client.way, value, answer, self.site.now(CAPACITOR))

        return self._pool.submit(ask)

    def begin(self, client, value):
        """As `ask`, once the drive is on its way."""
        asked = self.ask(client, value)
        wait_until(lambda: self.drive.runs or asked.done(), 60)
        assert self.drive.runs, asked.result()
        return asked

    def toward_middle(self, low, high):
        """A position that many steps away."""
        here = self.drive.step_position
        return here + self.chance.randrange(low, high) * (1 if here < _MIDDLE else -1)

    def judge(self, asked, **circumstances):
        told = asked.result(90)
        self.settle()
        self.findings.judge_move(told, self.drive.runs, **circumstances)
        return told

    def settle(self):
        wait_until(lambda: not self.drive.moving)
        self.site.wait_for(CAPACITOR, "ON", "ALARM")

    def each_caller(self):
        for client in self.callers:
            self.drive.runs.clear()
            yield client

    def power_cycle(self, *, until_noticed=False):
        host = self.site.hosts[CAPACITOR]
        host.begin(Outage.POWER_CYCLE)
        if until_noticed:
            self.site.wait_for(CAPACITOR, "UNKNOWN")
        self.drive.has_told_of_reset.clear()
        host.end(Outage.POWER_CYCLE)

    def is_in_doubt(self):
        return "in doubt" in (self.site.read(CAPACITOR, "Status").value or "")

    def initialize(self):
        count = self.drive.total_initializations
        self.site.run(CAPACITOR, "InitializeReduced")
        wait_until(lambda: self.drive.total_initializations > count)
        self.site.wait_for(CAPACITOR, "ON")


class Jams(Part):
    """The drive jams, while a rival retries a move of its own until that is taken."""

    def start(self):
        super().start()
        self._rival = caller(self.site, _quickest(self.ways))

    def round(self, number):
        for client in self.each_caller():
            self.drive.jams_at = self.toward_middle(300, 500)
            target, near = self.toward_middle(600, 900), self.toward_middle(200, 290)
            asked = self.begin(client, target)
            rival = self.ask(self._rival, near, until_taken=True)
            rival.result(90)
            self.judge(asked), self.judge(rival)


class Replacements(Part):
    """With LatestTargetWins, a rival writes during the move, and a third client after that."""

    def start(self):
        super().start(LatestTargetWins=True)
        self._rival = caller(self.site, _quickest(self.ways))

    def round(self, number):
        for client in self.each_caller():
            first, second, third = (self.toward_middle(n, n + 100) for n in (1200, 1000, 800))
            asked = self.begin(client, first)
            rival = self.ask(self._rival, second)
            time.sleep(self.chance.uniform(0.2, 0.5))
            self.site.write(CAPACITOR, POSITION, third)
            was_in_time = self.site.replaces_running_move and self.drive.runs[0].ended_at is None
            asked.result(90), rival.result(90), self.settle()
            runs = self.drive.runs
            self.judge(asked, gave_way=was_in_time and len(runs) > 1)
            self.judge(rival, gave_way=was_in_time and runs[-1].value != second)
            if len({run.value for run in runs}) < len(runs):
                self.findings.note(TWICE, str(runs))
            if runs[-1].value not in (second, third):
                self.findings.note(LOST, f"Neither {second} nor {third} was run: {runs}")


def _quickest(ways):
    return next(way for way in ways if way != SHELL)


class Resets(Part):
    """The drive is reset during a move. The next move then begins with that reset latched."""

    def round(self, number):
        for client in self.each_caller():
            asked = self.begin(client, self.toward_middle(600, 700))
            time.sleep(self.chance.uniform(0, 0.4))
            self.power_cycle()
            self.judge(asked)
            wait_until(self.is_in_doubt)
            self.drive.runs.clear()
            told = self.judge(self.ask(client, self.toward_middle(100, 200)))
            if told.answer.verdict == "DONE" and not told.answer.has_warned:
                self.findings.note(FALSE_DONE, f"{told.way} took a doubtful position as good")
            self.initialize()


class Cuts(Part):
    """Connections are cut: before the reply in even rounds, and a little later in odd ones."""

    def start(self):
        self.site.add_relay()
        super().start()

    def round(self, number):
        relay = self.site.relay
        for client in self.each_caller():
            name, value = POSITION, self.toward_middle(200, 400)
            if client.way != BLUESKY:  # It has no commands.
                name, value = "MoveSteps", self.toward_middle(30, 60) - self.drive.step_position
            cuts = relay.cuts
            relay.cut_when = self._at_random() if number % 2 else self._before_the_reply
            asked = self.ask(client, value, name)
            asked.result(90)
            if self.drive.runs:
                wait_until(lambda cuts=cuts: relay.cuts > cuts)
            relay.cut_when = None
            self.judge(asked, is_cut_off=True)
            time.sleep(1.1)  # Tango refuses to connect again within a second.

    def _before_the_reply(self):
        """It holds the reply back until the move has ended, or a repeat would only be refused."""
        if not self.drive.runs:
            return False
        wait_until(lambda: not self.drive.moving)
        time.sleep(0.1)
        return True

    def _at_random(self):
        runs, delay = self.drive.runs, self.chance.uniform(0, 0.3)
        return lambda: runs and self.site.now(CAPACITOR) > runs[0].began_at + delay


class _WithBursts(Part):
    def start(self, **properties):
        super().start(**properties)
        names = ("BurstTimes", "BurstTemperatures", "ObjectTemperature")
        self._times, self._blocks, self.singles = (self.site.monitor(PYROMETER, n) for n in names)

    def epoch(self):
        """The server's time of day at the pyrometer's zero."""
        offset = self.site.clock.offset if self.site.clock else 0
        return time.time() + offset - self.site.now(PYROMETER)

    @contextmanager
    def burst(self):
        site, epoch = self.site, self.epoch()
        self.forget_events()  # A subscription that is renewed gets the last burst's last block.
        site.run(PYROMETER, "StartBurst")
        self._wait_for_blocks(8)
        errors = site.event_errors
        yield
        self._wait_for_blocks(15)
        site.run(PYROMETER, "StopBurst")
        site.wait_for(PYROMETER, "ON")
        times = {each.time: each.value for each in self._times if each.value is not None}
        samples = [
            sample
            for each in self._blocks
            if each.value is not None and each.time in times
            for sample in zip(each.value, times[each.time], strict=True)
        ]
        assert samples, "No block of the burst has come whole."
        self.findings.judge_dates("a burst's samples", samples, epoch, self.epoch())
        singles = [each for each in self.singles if each.value is not None]
        self.findings.judge_dates("the temperature's events", singles, epoch, self.epoch())
        if site.event_errors == errors:
            self._judge_count([temperature for temperature, _ in samples])

    def forget_events(self):
        for events in (self._times, self._blocks, self.singles):
            events.clear()

    def _judge_count(self, temperatures):
        seconds = Ramp.age(temperatures[0], 0) - Ramp.age(temperatures[-1], 0)
        missing = round(seconds % Ramp.period * _FRAMES_A_SECOND) - len(temperatures)
        if not _comes_true(lambda: abs(missing - self._counted_lost()) < _FRAMES_A_SECOND):
            self.findings.note(LOST, f"Of {missing} lost samples, {self._counted_lost()} counted")

    def _counted_lost(self):
        return self.site.read(PYROMETER, "BurstSamplesLost").value or 0

    def _wait_for_blocks(self, count):
        wanted = len(list(self._blocks)) + count
        _comes_true(lambda: len(list(self._blocks)) >= wanted)  # A burst may end with an alarm.


class Pauses(_WithBursts):
    """SIGSTOP during a burst and good moves. In even rounds it outlasts MoveTimeout."""

    move_seconds, burst_seconds = 12, 6

    def start(self):
        super().start(MoveTimeout=5)

    def round(self, number):
        def pause(seconds):
            with self.site.paused():
                time.sleep(self.chance.uniform(0.3, seconds) if number % 2 else seconds)

        for client in self.each_caller():
            asked = self.begin(client, self.toward_middle(1100, 1300))
            self.site.wait_for(CAPACITOR, "MOVING", "ON")
            time.sleep(self.chance.uniform(0.1, 0.3))
            is_late = not self.drive.moving  # The shell's last read would then be what fails.
            pause(self.move_seconds)
            self.judge(asked, is_cut_off=is_late)
        with self.burst():
            pause(self.burst_seconds)


class ClockSteps(_WithBursts):
    """It starts an hour fast. The clock steps during a move, and again during a burst."""

    def start(self):
        self.site.add_clock(_HOUR)
        super().start()
        self._offsets = itertools.cycle((0, -_HOUR, 30, 0, 48 * _HOUR, _HOUR))

    def round(self, number):
        self.drive.runs.clear()
        asked = self.begin(self.callers[number % len(self.callers)], self.toward_middle(500, 700))
        self._step()
        self.judge(asked)
        self._judge_present()
        with self.burst():
            self._step()
        self._judge_present()

    def _step(self):
        time.sleep(self.chance.uniform(0, 0.3))
        self.site.clock.step_to(next(self._offsets))

    def _judge_present(self):
        site = self.site
        time.sleep(1.5)  # What was polled before the step keeps its time until the next poll.
        temperature = site.read(PYROMETER, "ObjectTemperature")
        position = site.read(CAPACITOR, POSITION + site.readback)
        now = time.time() + site.clock.offset
        self.findings.judge_not_after("A polled value", [temperature.time, position.time], now)
        assert temperature.value is not None, site.read(PYROMETER, "Status")
        self.findings.judge_dates("the polled temperatures", [temperature], self.epoch())


class Restarts(Part):
    """Init and SIGTERM, each within 0.2 s after the drive has told of a reset.

    In even rounds it has been off for so long that it tells while the server connects again.
    """

    def start(self):
        self.site.start()

    def round(self, number):
        site = self.site
        for how in ["Init"] * site.has_init + ["SIGTERM"]:
            self.power_cycle(until_noticed=number % 2 == 0)
            assert self.drive.has_told_of_reset.wait(15)
            time.sleep(delay := 0.2 * self.chance.random() ** 2)
            status = site.run(CAPACITOR, how) if how == "Init" else site.restart()
            assert not status, f"The server ended with {status}."
            self.settle()
            self.findings.values += 1
            if not _comes_true(self.is_in_doubt):
                self.findings.note(LOST, f"A reset was lost to {how} {delay:.3f} s after its read")
            self.initialize()


PARTS = {
    "jams": Jams,
    "replacements": Replacements,
    "resets": Resets,
    "cuts": Cuts,
    "pauses": Pauses,
    "clock": ClockSteps,
    "restarts": Restarts,
}
