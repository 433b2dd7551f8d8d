"""What the shell says of a move, whichever server stands between it and the capacitor.

A module that imports these has the fixture `drive`, which takes properties and gives a `Drive`.
"""

import threading
from collections.abc import Callable
from contextlib import contextmanager, suppress
from typing import NamedTuple

import pytest

from device_servers.client import pending
from protocols.errors import InstrumentError
from protocols.simulation import Host, Outage
from tests.support import wait_until
from tests.support.commands import cli

START = 1500


class Drive(NamedTuple):
    target: str
    host: Host
    client: Callable

    @property
    def simulator(self):
        return self.host.simulators[0]

    @contextmanager
    def once_it_moves(self, happen):
        self.simulator.max_steps_per_second, start = 1000, self.simulator.step_position

        def watch():
            wait_until(lambda: abs(self.simulator.step_position - start) > 50, 30)
            happen()

        thread = threading.Thread(target=watch)
        thread.start()
        yield
        thread.join()


def test_a_jam_fails_though_a_rival_moves_the_drive_at_once(drive):
    drive = drive()
    drive.simulator.jams_at, rival = 2000, drive.client()

    def retry():
        def has_moved():
            with suppress(InstrumentError):
                return pending.write(rival, "StepPosition", START).wait() is None

        wait_until(has_moved)

    with drive.once_it_moves(retry):
        said = cli("set", drive.target, "StepPosition", 3000, status=2)
    assert "MOVE_FAILED: The move to step 3000 failed" in said
    assert drive.simulator.step_position == START


def test_a_verdict_can_be_fetched_after_other_moves(drive):
    drive = drive()
    drive.simulator.jams_at, client = 2000, drive.client()
    move = pending.write(client, "StepPosition", 3000)
    wait_until(lambda: "failed" in client.health().text)
    cli("set", drive.target, "StepPosition", START)
    with pytest.raises(InstrumentError, match="stopped at step 2000") as failure:
        move.wait()
    assert failure.value.reason == "MOVE_FAILED"


def test_a_reset_fails_its_own_move_and_is_a_warning_for_the_next(drive):
    drive = drive()

    def reset():
        with drive.host.operating():
            drive.simulator.error_bits = 0x20

    with drive.once_it_moves(reset):
        said = cli("set", drive.target, "StepPosition", 2000, status=2)
    assert "MOVE_FAILED" in said
    assert drive.simulator.step_position == 2000
    said = cli("set", drive.target, "StepPosition", 1900)
    assert "Warning: The drive has been reset" in said
    assert said.split()[-1] == "WARNING"


def test_a_lost_link_leaves_the_outcome_unknown(drive):
    drive = drive()
    with drive.once_it_moves(lambda: drive.host.begin(Outage.VANISH)):
        assert "OUTCOME_UNKNOWN" in cli("call", drive.target, "MoveSteps", 900, status=2)
    assert len(drive.simulator.actions) == 1
