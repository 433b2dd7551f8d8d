"""Each move's verdict over Tango, and what must not be lost when a server stops."""

import json
import os
import signal
import socket
import sys
import threading
from contextlib import ExitStack, suppress

import pytest
from tango import DevState

from device_servers.client import pending
from device_servers.client.tango_device import TangoClient
from device_servers.tools.sandbox import Sandbox
from protocols.comet.simulator import CometSimulator
from protocols.errors import InstrumentError
from tests.support import wait_for_state, wait_until
from tests.support.commands import cli
from tests.support.lab import Lab
from tests.support.verdicts import *  # noqa: F403
from tests.support.verdicts import START, Drive

pytestmark = pytest.mark.slow


@pytest.fixture
def drive(lab):
    def start(**properties):
        rig = lab.rig("CometCapacitor", **properties)
        return Drive(rig.device.name(), rig.host, lambda: TangoClient(rig.device.name()))

    return start


def failure_of(action):
    with pytest.raises(InstrumentError) as failure:
        action.wait()
    return failure.value.reason


def test_each_replaced_target_is_told_so(drive):
    drive = drive(LatestTargetWins=True)
    drive.simulator.max_steps_per_second, client = 1000, drive.client()
    first, second, last = (pending.write(client, "StepPosition", n) for n in (2500, 900, 2400))
    last.wait()
    assert [failure_of(first), failure_of(second)] == ["SUPERSEDED", "SUPERSEDED"]
    assert drive.simulator.step_position == 2400


def test_init_ends_the_wait_for_a_move_and_for_its_waiting_target(drive, lab):
    drive = drive(LatestTargetWins=True)
    drive.simulator.max_steps_per_second, client = 500, drive.client()
    running, waiting = (pending.write(client, "StepPosition", n) for n in (3000, 900))
    lab.sandbox.proxy(drive.target).Init()
    assert [failure_of(running), failure_of(waiting)] == ["OUTCOME_UNKNOWN", "MOVE_FAILED"]
    assert len(drive.simulator.actions) == 1


def test_a_restart_is_not_taken_for_a_verdict(drive, lab):
    drive = drive()
    drive.simulator.jams_at, client = 2000, drive.client()
    move = pending.write(client, "StepPosition", 3000)
    (device,) = lab.restart()
    wait_until(lambda: device.state() in (DevState.ON, DevState.ALARM))
    drive.simulator.jams_at = None
    cli("set", drive.target, "StepPosition", 3000)  # It gets the same number.
    assert failure_of(move) == "OUTCOME_UNKNOWN"


def test_a_flood_of_refusals_does_not_push_a_move_out(drive):
    drive = drive()
    client = drive.client()
    move = pending.write(client, "StepPosition", 1600)
    for _ in range(50):
        with pytest.raises(InstrumentError):
            pending.write(client, "Capacitance", 1e6)
    move.wait()
    assert len(json.dumps(client.outcomes())) < 5000


def test_an_older_server_is_judged_by_state_and_position(drive):
    drive = drive()
    drive.simulator.jams_at, client = 2000, drive.client()
    del client.commands["Outcomes"]
    assert failure_of(pending.write(client, "StepPosition", 3000)) == "MOVE_FAILED"
    pending.write(client, "Capacitance", 200.0).wait()
    assert not drive.simulator.moving
    assert failure_of(pending.call(client, "MoveSteps", [2000])) == "MOVE_FAILED"


class Relay(ExitStack):
    """Passes TCP on, but hangs up in place of the first reply to the command `word`."""

    def __init__(self, port, word):
        super().__init__()
        self._to, self._word, self._is_cutting = ("127.0.0.1", port), word, False
        self._listener = self.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                client = self.enter_context(self._listener.accept()[0])
                server = self.enter_context(socket.create_connection(self._to))
                for ends in ((client, server, True), (server, client, False)):
                    threading.Thread(target=self._pass_on, args=ends, daemon=True).start()

    def _pass_on(self, source, sink, is_request):
        with suppress(OSError):
            while data := source.recv(65536):
                if is_request and self._word and self._word in data and b"command_inout" in data:
                    self._word, self._is_cutting = None, True
                elif not is_request and self._is_cutting:
                    self._is_cutting = False
                    break
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)


def test_a_command_is_not_sent_again_when_the_connection_drops(drive, lab):
    drive = drive()
    direct = lab.sandbox.proxy(drive.target)
    start, host, rest = bytes.fromhex(direct.import_info().ior[4:]).partition(b"127.0.0.1\0")
    with Relay(int.from_bytes(rest[:2], sys.byteorder), b"MoveSteps") as relay:
        ior = start + host + relay.port.to_bytes(2, sys.byteorder) + rest[2:]
        ior = ior.replace(b"\x02TTA", b"\x7fTTA")  # Hides omniORB's way round, a Unix socket.
        export = [drive.target, f"IOR:{ior.hex()}", "localhost", str(lab.process.pid), "6"]
        lab.database.command_inout("DbExportDevice", export)
        assert "OUTCOME_UNKNOWN" in cli("call", drive.target, "MoveSteps", 50, status=2)
    wait_for_state(direct, "ON")
    assert drive.simulator.step_position == START + 50
    assert len(drive.simulator.actions) == 1


def test_a_write_whose_reply_is_late_is_not_called_unsent(drive, lab):
    drive = drive()
    client = drive.client()
    os.kill(lab.process.pid, signal.SIGSTOP)
    try:
        with pytest.raises(InstrumentError) as failure:
            client.send_value("StepPosition", 1600)
    finally:
        os.kill(lab.process.pid, signal.SIGCONT)
    assert failure.value.reason == "OUTCOME_UNKNOWN"


class Resetting(CometSimulator):
    """Calls `on_told` at the moment when it has told of a reset."""

    on_told = None

    def send(self, *arguments, **options):
        super().send(*arguments, **options)
        if self.on_told and not self.error_bits:
            self.on_told, told = None, self.on_told
            told()

    def reset_and_then(self, host, told):
        with host.operating():
            self.error_bits, self.on_told = 0x20, told


@pytest.mark.parametrize("stop", ["Init", "SIGTERM"])
def test_a_reset_is_kept_however_soon_the_device_stops(lab, stop):
    rig, told = lab.rig("CometCapacitor", Resetting()), threading.Event()
    rig.simulator.reset_and_then(rig.host, told.set)
    assert told.wait(10)
    if stop == "Init":
        (device := rig.device).Init()
    else:
        (device,) = lab.restart()
    wait_until(lambda: device.state() != DevState.UNKNOWN)
    assert (device.state(), device.PositionInDoubt) == (DevState.ALARM, True)


def test_a_reset_that_cannot_be_stored_shows_in_the_exit_code_and_the_log():
    with Sandbox() as sandbox, Lab(sandbox) as lab:
        rig = lab.rig("CometCapacitor", Resetting())
        sandbox.stop(sandbox.processes[0])
        rig.simulator.reset_and_then(rig.host, lab.process.terminate)
        assert lab.process.wait(30) == 2
        lab.stop()
        assert "LatchedReset = 'The drive has been reset" in lab.output
