import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest
import tango
from tango import DevState

from device_servers.registry import IN_DEMO
from device_servers.tools.sandbox import Sandbox
from tests.support import Events, wait_for_state, wait_until
from tests.support.commands import background

pytestmark = pytest.mark.slow


@pytest.fixture
def facility():
    """Stands where an inherited TANGO_HOST points, and fails if anyone calls."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield f"127.0.0.1:{listener.getsockname()[1]}"
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def read_welcome(demo):
    lines = list(
        iter(
            lambda: demo.stdout.readline() or pytest.fail(demo.stderr.read()),
            "Ctrl-C ends the demo.\n",
        )
    )
    return re.fullmatch(r"TANGO_HOST=(127\.0\.0\.1:\d+)\n", lines[0])[1], "".join(lines)


def test_a_client_reads_writes_subscribes_and_sets_polling(facility):
    with background("demo", "--port", 0, TANGO_HOST=facility) as demo:
        host, welcome = read_welcome(demo)
        zoom, pyrometer, capacitor, camera, pump = devices = [
            tango.DeviceProxy(f"tango://{host}/{entry.demo_device}") for entry in IN_DEMO
        ]
        assert [device.state() for device in devices] == [DevState.ON] * 5
        table = "".join(demo.stdout.readline() for _ in range(6))
        assert re.search(r"demo/pump/1 +ON +Pressure = \d\.\d+e-\d+ mbar", table)

        before = pyrometer.ObjectTemperature
        pasted = welcome[welcome.index("import os") :]
        subprocess.run([sys.executable, "-c", pasted], check=True)
        assert pyrometer.Emissivity == 0.8
        assert pyrometer.ObjectTemperature > before
        wait_for_state(zoom, "ON")
        assert zoom.ZoomPosition == 720

        with Events(capacitor, "StepPosition", "State") as events:
            capacitor.StepPosition = 600
            events.wait_for("StepPosition", 600)
            events.wait_for("State", DevState.ON)
        capacitor.StoreStepPosition([3, 600])
        camera.Gain = 6.0
        assert camera.Gain == pytest.approx(6.0, abs=0.02)
        pump.Off()
        assert (pump.state(), pump.Pressure) == (DevState.OFF, None)

        def requests_per_second(count):
            def sent():
                return [line for line in pyrometer.Trace if line.endswith(" TX 03")]

            started, known = time.monotonic(), set(sent())
            wait_until(lambda: len(set(sent()) - known) >= count)
            return count / (time.monotonic() - started)

        pyrometer.poll_attribute("BoxTemperature", 500)
        slow = requests_per_second(3)
        pyrometer.poll_attribute("BoxTemperature", 50)
        assert requests_per_second(20) > 3 * slow


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_it_stays_on_loopback_and_leaves_nothing(facility, tmp_path, stop):
    with background("demo", "--port", 0, TANGO_HOST=facility, TMPDIR=str(tmp_path)) as demo:
        read_welcome(demo)
        processes = [psutil.Process(demo.pid), *psutil.Process(demo.pid).children(recursive=True)]
        assert len(processes) == 3
        addresses = {c.laddr.ip for process in processes for c in process.net_connections()}
        assert addresses <= {"127.0.0.1", "::ffff:127.0.0.1", "::1"}
        assert list(tmp_path.iterdir())
        servers_folder = Path(processes[1].cwd())
        demo.send_signal(stop)
        assert demo.wait(20) == 0
        assert demo.stderr.read() == ""
    assert not [process for process in processes if process.is_running()]
    assert not servers_folder.exists()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("length", [17, 18, 29])
def test_a_server_can_be_called_with_a_tmpdir_of_any_length(monkeypatch, length):
    with tempfile.TemporaryDirectory(dir="/tmp", prefix="x" * (length - 13)) as folder:
        assert len(folder) == length
        monkeypatch.setattr(tempfile, "tempdir", folder)
        with Sandbox() as sandbox:
            sandbox.register("FeturaZoom/a", "a/b/c", "FeturaZoom", {})
            sandbox.start_server("FeturaZoom/a")
            assert sandbox.proxy("a/b/c").state() == DevState.FAULT


@pytest.mark.parametrize(
    ("module", "name"),
    [("device_servers.server", "SerialInstruments/demo"), ("databaseds.database", "database")],
)
def test_it_runs_in_an_odd_tmpdir_and_shows_the_output_of_a_dead_process(tmp_path, module, name):
    folder = tmp_path / ("температура, 100% " * 5)
    folder.mkdir()
    with background("demo", "--port", 0, TMPDIR=str(folder)) as demo:
        read_welcome(demo)
        assert "".join(demo.stdout.readline() for _ in range(6)).count(" ON ") == 5
        children = psutil.Process(demo.pid).children()
        next(each for each in children if module in each.cmdline()).send_signal(signal.SIGABRT)
        assert demo.wait(20) == 2
        error = demo.stderr.read()
    assert error.startswith(f"{name} died of signal 6 (Aborted). Its output:\n")
    assert "Ready to accept" in error
    assert not [each for each in children if each.is_running()]
    assert not list(folder.iterdir())


def test_a_port_in_use_is_one_line(facility, tmp_path):
    port = facility.partition(":")[2]
    with background("demo", "--port", port, TMPDIR=str(tmp_path)) as demo:
        output, error = demo.communicate()
    assert (demo.returncode, output) == (2, "")
    assert re.fullmatch(f"Cannot use port {port}: Address already in use.*\n", error)
    assert not list(tmp_path.iterdir())
