"""A polling thread does routine work itself, and leaves the rest to the background thread."""

import os
import sys
import threading
import time
from contextlib import ExitStack, nullcontext
from itertools import pairwise

import pytest

from protocols.fetura import Fetura
from protocols.fetura.simulator import FeturaSimulator
from protocols.health import Condition
from protocols.live import Listener, Live
from protocols.live.worker import Worker
from protocols.simulation import Fault, Host, Outage
from tests.support import wait_until

PERIOD, WAIT = 0.5, 5.0


class Polled(Listener):
    """A live lens whose test is the polling thread."""

    def __init__(self, host):
        self.host, self.samples, self.readers = host, [], []
        lens = Fetura(host.url, baud_rate=115200, name=f"lens on {host.url}")
        self.live = Live(lens, self)
        read = lens.read

        def noting_thread(parameter):
            self.readers.append(threading.current_thread())
            return read(parameter)

        lens.read = noting_thread

    def on_sample(self, parameter, sample):
        if parameter is Fetura.zoom_time:
            self.samples.append(sample)

    def poll(self, period=PERIOD):
        """Returns whether the value came from this thread."""
        count = len(self.samples)
        assert self.live.poll([Fetura.zoom_time], period, WAIT)
        assert len(self.samples) > count
        return self.readers[-1] is threading.current_thread()

    def poll_until(self, condition):
        wait_until(lambda: self.live.poll([Fetura.zoom_time], PERIOD, WAIT) and condition())

    def poll_until_alone(self):
        wait_until(lambda: self.poll() and self.poll())


@pytest.fixture
def polled(request):
    simulator = FeturaSimulator(115200)
    simulator.latency = getattr(request, "param", simulator.latency)
    with Host(simulator) as host:
        polled = Polled(host)
        with polled.live:
            wait_until(lambda: polled.live.health.condition is Condition.ON)
            wait_until(lambda: not polled.live.pending_reads)
            yield polled


def test_a_period_that_a_lost_reply_would_overrun_stays_in_the_background(polled):
    wait_until(polled.poll)
    assert not polled.poll(period=polled.live.driver.timeout)


@pytest.mark.parametrize("polled", [0.11], indirect=True)
def test_a_slow_value_stays_in_the_background(polled):
    assert [polled.poll() for _ in range(3)] == [False] * 3


@pytest.mark.parametrize("fault", [Fault.LOST_REPLY, Fault.FLIPPED_BIT, Fault.LATE])
def test_the_background_thread_recovers_from_a_fault_and_no_error_is_published(polled, fault):
    polled.poll_until_alone()
    with polled.host.operating():
        polled.host.simulators[0].zoom_time = 7
    polled.host.faults.plan(fault)
    assert not polled.poll()
    assert polled.samples[-1].value == 7
    assert not any(sample.error for sample in polled.samples)


def test_polls_alone_notice_that_the_instrument_has_become_busy(polled):
    polled.poll_until_alone()
    with polled.host.operating():
        polled.host.simulators[0].busy = True
    polled.poll_until(lambda: polled.live.health.condition is not Condition.ON)


def test_the_background_thread_returns_when_polls_stop(polled):
    polled.poll_until_alone()
    polled.host.begin(Outage.SILENCE)
    wait_until(lambda: polled.live.health.condition is Condition.UNKNOWN)
    polled.host.end(Outage.SILENCE)
    wait_until(lambda: polled.live.health.condition is Condition.ON)


def test_a_poll_that_began_before_new_work_came_does_not_rest_the_background_thread():
    steps = []
    worker = Worker(lambda: steps.append(time.monotonic()) or 0.01, "worker")
    wakes = worker.wakes
    worker.wake()
    worker.relieve(wakes)
    worker.start(nullcontext)
    wait_until(lambda: len(steps) > 10)
    assert max(b - a for a, b in pairwise(steps)) < 1
    worker.relieve(worker.wakes)
    wait_until(lambda: max(b - a for a, b in pairwise(steps)) > 1)
    worker.stop()


def test_a_closed_instrument_serves_no_poll(polled):
    polled.poll_until_alone()
    polled.live.close()
    assert not polled.live.poll([Fetura.zoom_time], PERIOD, WAIT)


def test_many_instruments_leave_their_host_as_it_was():
    def of_host():
        threads = threading.enumerate()
        cores = {frozenset(os.sched_getaffinity(each.native_id)) for each in threads}
        return sys.getswitchinterval(), cores

    before, threads = of_host(), set(threading.enumerate())
    with ExitStack() as stack:
        lives = [stack.enter_context(Live(Fetura(f"/dev/absent{n}"))) for n in range(90)]
        wait_until(lambda: all("Cannot open" in each.health.text for each in lives))
        assert of_host() == before
    assert set(threading.enumerate()) <= threads
