import math
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from protocols.driver import Unasked
from protocols.errors import (
    BadReplyError,
    BusyError,
    InvalidValueError,
    LineBusyError,
    NotConnectedError,
    RejectedError,
)
from protocols.fetura.simulator import FeturaSimulator
from protocols.line import Priority
from protocols.live import instrument
from protocols.simulation import Host
from tests.protocols.live.bench_top import BenchTop, Rig
from tests.support import wait_until


@pytest.fixture
def top():
    with Host(FeturaSimulator()) as host:  # Only its port is used.
        top = BenchTop(host.url)
        top.run()
        assert top.take() == [("health", "ON"), ("place", 0), ("table", 7)]
        top.rig.reads.clear()
        yield top
        top.live.close()


def watching(top, *parameters):
    for parameter in parameters:
        top.live.watch(parameter, math.inf)
    top.live.read(*parameters)
    top.take()


def test_nothing_is_read_unless_it_is_watched(top):
    top.run(60)
    assert not top.rig.reads
    top.live.watch(Rig.level, 2)
    top.run(9)
    assert top.rig.reads == {"level": 5}
    top.live.unwatch(Rig.level)
    top.run(60)
    assert top.rig.reads == {"level": 5}


def test_a_period_keeps_its_rhythm_though_reads_take_time(top):
    top.rig.read_seconds = 0.25
    top.live.watch(Rig.level, 1)
    top.run(3.5)
    assert [sample.time - top.clock.epoch for _, sample in top.heard] == [0.25, 1.25, 2.25, 3.25]


@pytest.mark.parametrize("period", [0, -1, math.nan])
def test_a_period_must_be_positive(top, period):
    with pytest.raises(InvalidValueError, match="above 0"):
        top.live.watch(Rig.level, period)


@pytest.mark.parametrize(("seconds", "reads"), [(0.0, 100), (0.5, 50)])
def test_spare_time_is_a_second_apart_and_a_quarter_of_the_line(top, seconds, reads):
    top.rig.read_seconds = seconds
    top.live.watch(Rig.level)
    top.run(99.9)
    assert top.rig.reads == {"level": reads}


def test_spare_time_yields_to_periods(top):
    top.live.watch(Rig.level)
    top.live.watch(Rig.gain, 1)
    top.run()
    assert top.take() == [("gain", 2), ("level", 1)]


def test_a_write_returns_after_what_it_changed_has_been_told(top):
    watching(top, Rig.level, Rig.gain, Rig.output)
    top.rig.values["output"] = None
    top.live.write(Rig.gain, 5)
    assert all(sample.is_news for _, sample in top.heard)
    assert top.take() == [("gain", 5), ("output", (None, "INVALID"))]


def test_a_move_tells_of_its_position_before_its_health(top):
    watching(top, Rig.place, Rig.level)
    before = top.live.read(Rig.level)
    top.take()
    top.live.write(Rig.place, 9)
    assert top.take() == [("place", (0, "CHANGING")), ("health", "MOVING")]
    top.run(3)
    assert top.live.read(Rig.level) == before
    assert top.live.read(Rig.gain)[0].error.reason == "BUSY"
    assert top.take() == [("gain", "BUSY")]
    top.rig.values["place"], top.rig.is_travelling = 9, False
    top.run(1)
    assert top.take() == [("place", 9), ("health", "ON")]


def test_an_outage_gives_an_error_and_then_a_value_again(top):
    watching(top, Rig.level)
    top.rig.is_absent = True
    top.rig.link.mark_down(NotConnectedError("Unplugged."))
    top.run()
    assert top.take()[:2] == [("level", "NOT_CONNECTED"), ("health", "UNKNOWN")]
    with pytest.raises(NotConnectedError):
        top.live.write(Rig.gain, 5)
    top.rig.is_absent = False
    top.reconnect()
    heard = top.take()
    assert heard.index(("level", 1)) < heard.index(("health", "ON"))


@pytest.mark.parametrize("step", [-3600, 3600])
def test_times_follow_a_step_of_the_clock_and_held_samples_keep_their_age(top, step):
    (first,) = top.live.read(Rig.level)
    top.run(10)
    top.take()
    top.clock.epoch += step
    top.run(2)
    assert dict(top.heard)["level"].time == pytest.approx(first.time + step, abs=0.001)
    assert top.live.read(Rig.level)[0].time == pytest.approx(top.clock.time(), abs=0.001)


def test_a_value_that_was_dated_before_the_clock_was_set_back_is_not_in_the_future(top):
    top.rig.unasked = [Unasked(Rig.block, (1, 2), top.clock.time())]
    top.clock.epoch -= 3600
    top.rig.on_news()
    top.run()
    assert dict(top.heard)["block"].time <= top.clock.time() + 0.001


def test_unasked_values_keep_their_time_and_never_replace_a_newer_one(top):
    top.run(5)
    (read,) = top.live.read(Rig.level)
    top.run(0.5)
    top.take()
    top.rig.unasked = [
        Unasked(Rig.level, 7, read.time - 1),
        Unasked(Rig.block, (1, 2), read.time - 1),
        Unasked(Rig.level, 8, read.time + 0.5),
    ]
    top.rig.on_news()
    top.run()
    assert [sample.time - read.time for _, sample in top.heard] == [-1, 0.5]
    assert top.take() == [("block", (1, 2)), ("level", 8)]


def test_health_that_cannot_be_read_does_not_stand(top):
    top.rig.check_error = BadReplyError("Garbled.")
    top.run(4)
    assert top.take() == []
    top.run(2)
    assert top.take() == [("health", "FAULT"), ("place", 0)]
    assert "Garbled" in top.live.health.text
    top.rig.check_error = None
    top.run(1)
    assert ("health", "ON") in top.take()


def test_a_pause_of_our_own_does_not_count_as_failing_checks(top):
    top.clock.now += 12
    top.rig.check_error = LineBusyError("The call ran out of time during the pause.")
    top.run()
    assert top.live.health.condition.name == "ON"


def test_a_listener_that_exits_leaves_the_health_alive(top):
    top.on_sample = lambda *_: sys.exit()
    top.live.watch(Rig.level, 1.0)
    top.live.start()
    wait_until(lambda: top.rig.reads["level"])
    top.rig.is_absent = True
    top.rig.link.mark_down(NotConnectedError("Unplugged."))
    wait_until(lambda: top.live.health.condition.name == "UNKNOWN")


def test_a_bug_in_the_background_is_a_fault_until_it_has_passed(top):
    top.rig.take_unasked = lambda: sys.exit("out of order")
    top.live.start()
    top.rig.on_news()
    wait_until(lambda: top.live.health.condition.name == "FAULT")
    assert "out of order" in top.live.health.text
    del top.rig.take_unasked
    top.clock.now += 1
    wait_until(lambda: top.live.health.condition.name == "ON")


def test_closing_tells_of_the_last_options_and_leaves_no_thread_and_no_good_health(top):
    threads = set(threading.enumerate())
    top.live.start()
    top.rig.options["baud_rate"] = 19200
    top.live.close()
    assert ("options", {"baud_rate": 19200}) in top.take()
    assert set(threading.enumerate()) <= threads
    assert top.live.health.condition.name == "UNKNOWN"


def test_changed_options_are_told(top):
    top.rig.options["baud_rate"] = 19200
    top.run(1)
    assert top.take() == [("options", {"baud_rate": 19200})]


class TestLongWork:
    @pytest.fixture(autouse=True)
    def _short_calls(self, monkeypatch):
        monkeypatch.setattr(instrument, "CALL_SECONDS", 0.01)

    def test_it_goes_on_between_reads_and_health_gives_the_result(self, top):
        top.live.call(Rig.store, 3)
        assert top.live.health.condition.name == "RUNNING"
        top.live.step()
        assert top.live.read(Rig.level)[0].value == 1
        with pytest.raises(BusyError, match="Store is running"):
            top.live.write(Rig.gain, 5)
        top.run()
        assert (top.rig.stored, top.live.health.text) == ([0, 1, 2], "Ready. Stored 3.")
        top.live.write(Rig.gain, 5)
        assert top.live.health.text == "Ready."

    def test_what_it_has_changed_is_read_back_at_its_end(self, top):
        watching(top, Rig.gain)
        top.live.call(Rig.store, 3)
        top.rig.values["gain"] = 8
        top.run()
        heard = top.take()
        assert heard.index(("gain", 8)) < heard.index(("health", "ON"))

    def test_a_failure_is_an_alarm(self, top):
        top.live.call(Rig.store, 9)
        top.run()
        assert top.live.health.condition.name == "ALARM"
        assert top.live.health.text == "Store failed. The memory is full."

    def test_an_outage_ends_it_for_good(self, top):
        top.live.call(Rig.store, 3)
        top.rig.link.mark_down(NotConnectedError("Unplugged."))
        top.reconnect()
        assert (top.rig.stored, top.live.health.text) == ([], "Store failed. Unplugged.")


def test_long_work_that_fits_the_call_returns_its_outcome(top):
    top.live.start()
    top.live.call(Rig.store, 2)
    assert top.rig.stored == [0, 1]
    with pytest.raises(RejectedError, match="full"):
        top.live.call(Rig.store, 9)


def test_complete_waits_for_work_that_outlasts_the_call(top, monkeypatch):
    monkeypatch.setattr(instrument, "CALL_SECONDS", 0.001)
    top.live.start()
    top.live.complete(lambda: top.live.call(Rig.store, 4))
    assert top.rig.stored == [0, 1, 2, 3]
    with pytest.raises(RejectedError, match="full"):
        top.live.complete(lambda: top.live.call(Rig.store, 9))
    top.live.complete(lambda: top.live.write(Rig.gain, 5))  # The old failure is not its own.


@pytest.mark.parametrize(
    ("reached", "error"), [(9, None), (4, "The move to 9 failed: it is stuck.")]
)
def test_complete_gives_the_outcome_of_a_move(top, reached, error):
    watching(top, Rig.place)
    with ThreadPoolExecutor() as pool:
        put = pool.submit(top.live.complete, lambda: top.live.write(Rig.place, 9))
        wait_until(lambda: top.rig.is_travelling)
        top.run(2)
        assert not put.done()
        top.rig.values["place"], top.rig.is_travelling = reached, False
        wait_until(lambda: top.run(1) or put.done())
    assert (put.exception() and str(put.exception())) == error
    assert ("place", reached) in top.take()


def test_a_client_waits_for_a_slow_value_but_does_not_read_it():
    with Host(FeturaSimulator()) as host:
        top = BenchTop(host.url)
        top.live.step()  # Connected, with nothing read yet.
        with ThreadPoolExecutor() as pool:
            reading = pool.submit(top.live.read, Rig.table)
            wait_until(lambda: top.live.pending_reads)
            top.run()
            assert reading.result()[0].value == 7
        top.live.close()


def test_waiting_readers_share_one_read_and_an_action_goes_before_them(top):
    gate, queue = threading.Event(), top.live._lock._arbiter._waiters
    top.rig.before_read = gate.wait
    with ThreadPoolExecutor(9) as pool:
        first = pool.submit(top.live.read, Rig.gain)
        wait_until(lambda: top.rig.reads["gain"])
        readers = [pool.submit(top.live.read, Rig.gain) for _ in range(7)]
        wait_until(lambda: len(queue) == 7)
        pool.submit(top.live.write, Rig.gain, 5)
        wait_until(lambda: len(queue) == 8)
        gate.set()
    assert [each.result()[0].value for each in (first, *readers)] == [2] + [5] * 7
    assert top.rig.reads == {"gain": 2}


def test_a_read_that_waits_for_the_bus_gives_way_to_an_action(top):
    bus = top.rig.link.line.arbiter
    top.rig.before_read = lambda: top.rig.link.hold(lambda wire: None)
    assert bus.acquire(Priority.ACTION, 0)  # As a neighbour's exchange would.
    with ThreadPoolExecutor() as pool:
        reading = pool.submit(top.live.read, Rig.level)
        wait_until(lambda: bus._waiters)
        top.live.write(Rig.gain, 5)
        assert not reading.done()
        bus.release()
        assert reading.result()[0].value == 1


def test_closing_ends_the_wait_for_a_move(top):
    top.live.start()
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(top.live.complete, lambda: top.live.write(Rig.place, 9))
        wait_until(lambda: top.rig.moving and top.live.health.condition.name == "MOVING")
        top.live.close()
        assert waiting.exception().reason == "OUTCOME_UNKNOWN"


def test_closing_ends_the_wait_for_long_work_and_for_reads(top):
    with ThreadPoolExecutor() as pool:
        work = pool.submit(top.live.complete, lambda: top.live.call(Rig.store, 4))
        read = pool.submit(top.live.refresh, [Rig.level], 60)
        wait_until(lambda: top.live.pending_reads and top.live.health.condition.name == "RUNNING")
        top.live.close()
        assert (work.exception(5).reason, read.result(5)) == ("OUTCOME_UNKNOWN", False)
