"""A peer that accepts and closes at once. A module of its own, so its minute runs beside others."""

import time

import psutil
import pytest
from tango import DevState

from protocols.simulation import Outage
from tests.support import wait_for_state, wait_until
from tests.support.subject import start_all

pytestmark = pytest.mark.slow

ATTEMPTS_IN_A_MINUTE = 32  # By the pauses in protocols/line/backoff.py.


def test_a_peer_that_hangs_up_causes_no_storm(lab):
    subjects = start_all(lab, "-v4", tcp=True)
    server = psutil.Process(lab.process.pid)
    for subject in subjects:
        subject.wait_until_settled()
    lines, started = lab.output.count("\n"), time.monotonic()
    server.cpu_percent()  # The next call measures from here.
    connections = {subject.host: subject.host.connections for subject in subjects}

    def attempts():
        return [host.connections - before for host, before in connections.items()]

    for host in connections:
        host.begin(Outage.HANG_UP)
    wait_until(lambda: min(attempts()) >= ATTEMPTS_IN_A_MINUTE, 90, attempts)
    assert max(attempts()) < time.monotonic() - started
    assert server.cpu_percent() < 10
    ours = [line for line in lab.output.splitlines()[lines:] if " WARN " in line]
    assert len(subjects) <= len(ours) <= 4 * len(subjects)
    for subject in subjects:
        assert subject.device.state() == DevState.UNKNOWN
        subject.host.end(Outage.HANG_UP)
    for subject in subjects:
        wait_for_state(subject.device, "ON")
