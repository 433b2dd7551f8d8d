"""`get`, `set`, `call`, `log` and `run`, on a Tango device and on CLASS@PORT."""

import csv
import json
import os
import pty
import re
import shlex
import signal
import subprocess
import threading
from contextlib import ExitStack
from datetime import datetime
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from device_servers.cli.main import app
from device_servers.registry import INSTRUMENTS
from device_servers.tools.rows import Row
from protocols.simulation import Host, Outage
from tests.released.programs import hot_plate, stage
from tests.support import wait_for_state, wait_until
from tests.support.blocks import take_blocks
from tests.support.commands import COMMAND, background, cli
from tests.support.reader import shape

pytestmark = pytest.mark.slow

OURS = ("ThermoMeterCT", "CometCapacitor", "HitachiKPF", "DigitelSPCe")


@pytest.fixture(autouse=True)
def signals_put_back():
    before = {n: signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


@pytest.fixture(scope="module")
def served(module_lab):
    hosts = {name: module_lab.host(INSTRUMENTS[name].new_simulator()) for name in OURS}
    names = {name: module_lab.add(name, Port=host.url) for name, host in hosts.items()}
    for device in module_lab.start():
        wait_for_state(device, "ON")
    return {name: (names[name], hosts[name]) for name in OURS}


@pytest.fixture
def direct():
    with ExitStack() as stack:

        def target(class_name, simulator=None):
            host = stack.enter_context(Host(simulator or INSTRUMENTS[class_name].new_simulator()))
            return f"{class_name}@{host.url}", host

        yield target


@pytest.fixture(params=["served", "direct"])
def either(request):
    """Gives a class's TARGET, and its simulator's host."""
    found = request.getfixturevalue(request.param)
    return found.__getitem__ if request.param == "served" else found


@pytest.fixture
def outside(monkeypatch, direct):
    def target(device_class, simulator):
        entry = SimpleNamespace(name=device_class.__name__, catalog=device_class.catalog())
        monkeypatch.setattr("device_servers.cli.targets.entry_named", lambda _: entry)
        return direct(entry.name, simulator)

    return target


def value_of(target, name, *options):
    return json.loads(cli("get", target, name, "--json", *options))[name]["value"]


def rows_in(file):
    """Without the header, and without a row that is being written."""
    return list(csv.reader(file.read_text().split("\n")[1:-1])) if file.exists() else []


def test_a_move_is_waited_for_and_bad_input_sends_nothing(either):
    target, host = either("CometCapacitor")
    assert re.search(
        r"Capacitance  4\d\d\.\d pF  VALID\n$", cli("set", target, "capacitance", "450pF")
    )
    steps = value_of(target, "StepPosition")
    cli("call", target, "movesteps", "-20")
    assert value_of(target, "StepPosition") == steps - 20
    cli("call", target, "StoreStepPosition", "1", "200")
    assert value_of(target, "StoredPositions")[1] == 200

    host.simulators[0].actions.clear()
    assert "in pF" in cli("set", target, "Capacitance", "450", "nF", status=2)
    assert "--yes" in cli("call", target, "GotoMinimum", status=2)
    assert "no option '--yse'" in cli("call", target, "MoveSteps", "5", "--yse", status=2)
    assert not host.simulators[0].actions


def test_labels_ranges_and_an_invalid_reading(either):
    target, _ = either("DigitelSPCe")
    assert cli("set", target, "DisplayUnit", "mbar").split() == ["DisplayUnit", "MBAR", "VALID"]
    assert "can only be read" in cli("set", target, "Pressure", "1", status=2)
    assert "9.99" in cli("set", target, "CalibrationFactor", "1000", "--yes", status=2)
    assert "Did you mean Voltage?" in cli("get", target, "voltag", status=2)
    assert re.search(r"Pressure +\d\.\d\de-\d\d mbar +VALID", cli("get", target))
    assert cli("call", target, "Off", "--yes").startswith("OFF: ")
    assert cli("get", target, "Pressure").split() == ["Pressure", "-", "INVALID"]
    logged = CliRunner().invoke(app, ["log", target, "Pressure", "HighVoltage", "--count", "1"])
    assert logged.stdout.splitlines()[1].split(",")[1:] == ["", "false"]


def test_long_work_is_waited_for_and_its_failure_is_an_error(served):
    target, host = served["HitachiKPF"]
    camera = host.simulators[0]
    camera.latency, camera.ignored = 0.04, {"set partial scan start"}
    *progress, ending = cli("call", target, "SaveSettings", "--yes", status=2).splitlines()
    assert "Saving the" in progress[0]
    assert "stopped at the partial scan start" in ending


def test_logging_goes_on_through_an_outage(served, tmp_path):
    (target, host), file = served["ThermoMeterCT"], tmp_path / "log.csv"
    with background("log", target, "ObjectTemperature", "--period", 0.05, "--output", file) as log:
        wait_until(lambda: rows_in(file), 30)
        host.begin(Outage.SILENCE)
        wait_until(lambda: any(not value for _, value in rows_in(file)))
        host.end(Outage.SILENCE)
        wait_until(lambda: rows_in(file)[-1][1])
        log.send_signal(signal.SIGINT)
        assert log.wait() == 0
        assert "cannot be read" in log.stderr.read()
    times = [datetime.fromisoformat(time) for time, _ in rows_in(file)]
    assert times == sorted(set(times))
    assert times[0].tzinfo

    kept = file.read_text()
    again = ("log", target, "Emissivity", "--count", 1, "--output", file)
    assert "Overwrite" in cli(*again, status=2)
    assert file.read_text() == kept
    cli(*again, "--yes")
    assert file.read_text().startswith("time,Emissivity\n")


@pytest.mark.parametrize("into", ["--output", ">"])
def test_a_log_that_runs_out_of_space_ends_with_a_whole_row_and_the_cause(direct, tmp_path, into):
    """A limit on the file's size cuts a write short, as a full disk does."""
    (target, _), file = direct("DigitelSPCe"), tmp_path / "log.csv"
    limited = ["sh", "-c", f'ulimit -f 1; exec "$@" {into} "$0"', file, *COMMAND]
    with background("log", target, "Voltage", "--period", 0.01, command=limited) as log:
        assert log.wait(30) == 2
        assert log.stderr.read().endswith(": File too large.\n")
    assert re.fullmatch(r"time,Voltage\n([^,]+,7000\n)+", file.read_text())


def test_a_burst_is_logged_whole_and_stopped(served, tmp_path):
    (target, _), file = served["ThermoMeterCT"], tmp_path / "burst.csv"
    with background("log", target, "HeadTemperature", "--burst", "--output", file) as log:
        wait_until(lambda: len(rows_in(file)) > 50, 30)
        assert len(cli("log", target, "HeadTemperature", "--burst", "--count", 5).splitlines()) == 6
        assert "lacks BOX" in cli("log", target, "BoxTemperature", "--burst", status=2)
        assert value_of(target, "State") == "RUNNING"
        assert value_of(target, "BurstFields") == ["OBJECT", "HEAD"]
        log.terminate()
        assert log.wait() == 0
    assert (value_of(target, "State"), value_of(target, "BurstFields")) == ("ON", ["OBJECT"])
    assert len(rows_in(file)) == value_of(target, "BurstSamplesReceived")


@pytest.mark.parametrize("outlives", [False, True], ids=["plain", "nohup"])
def test_a_log_outlives_its_terminal_only_under_nohup(direct, tmp_path, outlives):
    (target, _), file = direct("DigitelSPCe"), tmp_path / "log.csv"
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # The tests may run under nohup themselves.
    arguments = "log", target, "Voltage", "--period", 0.05, "--output", file
    with background(*arguments, command=["nohup"] * outlives + COMMAND) as log:
        wait_until(lambda: rows_in(file), 30)
        log.send_signal(signal.SIGHUP)
        enough = len(rows_in(file)) + 20
        wait_until(lambda: log.poll() is not None or len(rows_in(file)) > enough)
        assert log.poll() == (None if outlives else 0)


def test_a_burst_starts_again_after_an_outage(direct, tmp_path):
    (target, host), file = direct("ThermoMeterCT"), tmp_path / "burst.csv"
    with background("log", target, "ObjectTemperature", "--burst", "--output", file) as log:
        wait_until(lambda: rows_in(file), 30)
        host.begin(Outage.POWER_CYCLE, 0.5)
        wait_until(lambda: any(not value for _, value in rows_in(file)))
        wait_until(lambda: rows_in(file)[-1][1], 20)
        log.terminate()
        assert log.wait() == 0
    assert "no burst mode" in cli("log", direct("DigitelSPCe")[0], "Voltage", "--burst", status=2)


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("007", "'007"),
        ("\t@a", "'\\t@a"),
        ("a;=1\n", "a;'=1\\n"),
        ([-1, 2], "'-1 2"),
        (-1.5, "-1.5"),
        (None, ""),
    ],
)
def test_a_text_stays_text_in_a_spreadsheet(value, cell):
    assert Row(0.0, [value]).cells()[1] == cell


@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        (lambda host: host.simulators[0].arrive(7), "it stuck at 7 mm"),
        (lambda host: host.begin(Outage.SILENCE, 30), "OUTCOME_UNKNOWN"),
        (lambda host: os.kill(os.getpid(), signal.SIGINT), "does not stop a move"),
    ],
)
def test_a_move_that_does_not_arrive_is_an_error(outside, ending, cause, monkeypatch):
    target, host = outside(stage.Stage, stage.SlideSimulator())
    progress = []
    monkeypatch.setattr("device_servers.cli.values.tell", progress.append)

    def end():
        wait_until(lambda: progress)
        ending(host)

    threading.Thread(target=end).start()
    options = "--yes", "--property", "OwnerNumber=2"
    assert cause in cli("set", target, "Position", "50 mm", *options, status=2)


def test_a_released_outside_instrument_works(outside):
    target, _ = outside(hot_plate.HotPlate, heater := hot_plate.HeaterSimulator())
    assert "21.5 degC" in cli("get", target)
    assert "24.5 degC" in cli("set", target, "Setpoint", "24,5 °C")
    assert cli("log", target, "Setpoint", "--count", 1).endswith(",24.5\n")
    assert list(heater.actions) == [("setpoint", 245)]


def test_a_reset_that_only_a_server_would_remember_is_told(direct):
    target, host = direct("CometCapacitor")
    host.simulators[0].error_bits = 0x20  # The drive has restarted, and says so only once.
    advice = re.search(r"add (--property .*)", cli("get", target, "PositionInDoubt"), re.DOTALL)
    assert value_of(target, "PositionInDoubt", *shlex.split(advice[1])) is True


@pytest.mark.parametrize(("answer", "status"), [("y", 0), ("", 2)])
def test_a_terminal_is_asked(direct, answer, status):
    target, host = direct("DigitelSPCe")
    keyboard, terminal = pty.openpty()
    os.write(keyboard, f"{answer}\n".encode())
    run = subprocess.run([*COMMAND, "call", target, "Off"], stdin=terminal, capture_output=True)
    os.close(keyboard)
    os.close(terminal)
    assert (run.returncode, bool(host.simulators[0].actions)) == (status, status == 0)
    assert b"Switch the high voltage off?" in run.stderr


def test_a_link_that_the_command_has_cut_is_waited_for(served, direct):
    service = "--yes", "--property", "AllowServiceCommands=true"
    output = cli("call", direct("DigitelSPCe")[0], "Reset", *service)
    assert re.search(r"restarting.*^(ON|OFF): ", output, re.DOTALL | re.MULTILINE)
    assert cli("call", served["ThermoMeterCT"][0], "Init").endswith("ON: Ready.\n")


def test_mistakes_in_a_target_are_named(served, tmp_path):
    name, _ = served["HitachiKPF"]
    assert f"Did you mean {name}?" in cli("get", name.replace("kpf", "kp"), status=2)
    assert "goes with CLASS@PORT" in cli("get", name, "--property", "Timeout=1", status=2)
    assert "This computer has" in cli("log", f"HitachiKPF@{tmp_path}/none", "Gain", status=2)
    assert "--period" in cli("log", name, "Gain", "--period", "nan", status=2)
    assert "Cannot write" in cli("log", name, "Gain", "--output", tmp_path / "a" / "b", status=2)
    assert "BaudRate cannot" in cli("run", "HitachiKPF@COM1", "--property", "BaudRate=1", status=2)


def test_the_page_shows_what_its_commands_print(direct):
    on_ports = take_blocks("docs/tools.md", "console", "@/dev/tty")
    blocks = "".join(on_ports + take_blocks("docs/tools.md", "console", "$ export"))
    for number, class_name in enumerate(OURS[:2]):
        blocks = blocks.replace(f"/dev/ttyUSB{number}", direct(class_name)[1].url)

    environment, tango_host = {}, ""
    with ExitStack() as stack:
        for example in re.split(r"^\$ ", blocks, flags=re.MULTILINE)[1:]:
            line, _, shown = example.partition("\n")
            program, *arguments = shlex.split(line)
            if program == "export":
                environment = dict([tango_host.split("=")])
                printed = ""
            elif arguments[0] == "run":
                run = stack.enter_context(background(*arguments, "--port", 0))
                shown = shown.removesuffix("...\n")
                printed = "".join(run.stdout.readline() for _ in shown.splitlines())
                tango_host = printed.split()[0]
            elif environment:  # A process keeps to the first database that it has used.
                with background(*arguments, **environment) as client:
                    printed = client.stdout.read()
                    assert client.wait() == 0
            else:
                printed = CliRunner().invoke(app, arguments, catch_exceptions=False).output
            assert shape(printed) == shape(shown), line
        run.send_signal(signal.SIGINT)
        assert run.wait() == 0
