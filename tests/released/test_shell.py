"""The plug-ins and recordings of 2b55622, through the programs that a user starts."""

import os
import re
import subprocess

import pytest

from device_servers.testing.clients import Events
from protocols.simulation import Host
from tests.released import plug_ins
from tests.released.pins import SECOND
from tests.released.python_names import program
from tests.released.tango_system import running, serial_tango
from tests.support.commands import background

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return plug_ins.install(tmp_path_factory.mktemp("plug-ins"))


@pytest.fixture
def shell(path):
    def shell(*arguments, status=0):
        done = subprocess.run(
            [*program("serial-tango"), *map(str, arguments)],
            env=os.environ | {"PYTHONPATH": path},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert done.returncode == status, done.stdout
        return done.stdout

    return shell


def simulating(*arguments, **environment):
    command = program("serial-tango")
    return background("simulate", *arguments, "--tcp", 0, command=command, **environment)


def test_the_guides_plug_in_works_without_a_server(path, shell):
    with simulating("HotPlate", PYTHONPATH=path) as simulator:
        port = simulator.stdout.readline().strip()
        plate = f"HotPlate@{port}"
        assert re.search(r"Temperature +21.5 degC", shell("get", plate))
        assert 'class = "HotPlate"' in shell("probe", "HotPlate", port)
        assert "30 degC" in shell("set", plate, "Setpoint", 30)
        shell("call", plate, "WarmBy", 2.5)
        assert "Let the plate cool down?" in shell("call", plate, "Cool", status=2)
        assert "32.5 degC" in shell("get", plate, "Setpoint")


def test_a_tango_classes_overrides_hold_without_a_server(shell):
    with Host(heater := plug_ins.new_heater()) as host:
        oven = f"Oven@{host.url}"
        assert re.search(r"Inside +21.5 degC", shell("get", oven))
        assert "Change the heat?" in shell("set", oven, "Wanted", 30, status=2)
        shell("set", oven, "Wanted", 30, "--yes")
        assert "22.5" in shell("call", oven, "Preheat", 45)
        assert "local/oven/1" in shell("call", oven, "Bake")  # 2b55622 refused this one.
    assert [value for _, value in heater.actions] == [300, 225, 800]


def test_a_server_serves_both_plug_ins(sandbox, path, shell, tmp_path, monkeypatch):
    monkeypatch.setitem(sandbox.environment, "PYTHONPATH", path)
    server, names = "SerialInstruments/plugged", ["plugged/plate/1", "plugged/oven/1"]
    heaters = plug_ins.new_heater(), plug_ins.new_heater()
    with Host(heaters[0]) as first, Host(heaters[1]) as second:
        (file := tmp_path / "lab.toml").write_text(f"""
            server = "{server}"
            devices."{names[0]}" = {{ class = "HotPlate", properties.Port = "{first.url}" }}
            devices."{names[1]}" = {{ class = "Oven", properties.Port = "{second.url}" }}
        """)
        shell("register", file, "--write")
        with running(sandbox, server, program("SerialInstruments")[1:], names) as (plate, oven):
            assert plate.get_attribute_poll_period("Temperature") == 200
            with Events(plate, "Setpoint") as events:
                plate.WarmBy(1)
                events.wait_for("Setpoint", 22.5)
            shell("call", names[0], "Cool", "--yes")
            assert oven.get_attribute_poll_period("Inside") == 700
            assert "Temperature" not in oven.get_attribute_list()
            assert oven.Preheat(50) == 25
            assert names[1] in shell("call", names[1], "Bake")
    written = [[value for _, value in heater.actions] for heater in heaters]
    assert written == [[225, 0], [250, 800]]


@pytest.mark.parametrize("class_name", ["FeturaZoom", "DigitelSPCe"])
def test_a_recording_is_replayed_with_all_its_values(class_name):
    file = SECOND.data / "recordings" / f"{class_name}.txt"
    properties = re.findall(r"^property (\w+) = (.*)", file.read_text(), re.M)
    recorded = dict(re.findall(r"^value (\w+) = (.*)", file.read_text(), re.M))
    with simulating("--replay", file) as simulator:
        target = f"{class_name}@{simulator.stdout.readline().strip()}"
        flags = [f"--property={name}={value}" for name, value in properties]
        rows = serial_tango("get", target, *recorded, *flags).splitlines()
    now = dict(re.split("  +", row)[:2] for row in rows)
    assert {name: gist(text) for name, text in now.items()} == {
        name: gist(text) for name, text in recorded.items()
    }


def gist(text):
    """Without State's explanation, and whatever the case or the notation of a small number."""
    text = text.partition(": ")[0].lower()
    return re.sub(r"^(\d\.\d+e-\d+|0\.00\d+)", lambda n: f"{float(n[0]):.1e}", text)
