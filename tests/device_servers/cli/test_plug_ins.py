"""Instruments from other packages, installed by pip into a folder of their own."""

import os
import re
import subprocess
import sys
import tomllib
import zipfile

import pytest
import tango

from tests.facility.site import free_port
from tests.released.pins import PROGRAMS
from tests.support import wait_for_state, wait_until
from tests.support.commands import COMMAND, background

pytestmark = pytest.mark.slow

OTHERS = {
    "serial_tango.instruments": {
        "Broken": "broken:Broken",
        "Quitter": "quitter:Quitter",
        "Misnamed": "plate:HotPlate",
        "Unused": "unused:Unused",
        "Clashing": "clashing:Clashing",
    }
}
MODULES = {
    "broken.py": "import no_such_library",
    "clashing.py": """
from protocols.codec import INTEGER
from protocols.parameter import Kind, Parameter
from protocols.text import Ask, TextDriver

class Clashing(TextDriver):
    status = Parameter(Ask("S?", "{:d}"), INTEGER, Kind.READING, doc="Its status")
""",
    "quitter.py": "raise SystemExit(0)",
    "unused.py": "import os; os._exit(9)",
}


def wheel(folder, name, files, groups):
    """Packed here, because a build backend would have to be downloaded."""
    path, info = folder / f"{name}-1.0-py3-none-any.whl", f"{name}-1.0.dist-info"
    points = "".join(
        f"[{group}]\n" + "".join(f"{key} = {value}\n" for key, value in entries.items())
        for group, entries in groups.items()
    )
    with zipfile.ZipFile(path, "w") as archive:
        for file, text in files.items():
            archive.writestr(file, text)
        archive.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        archive.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        archive.writestr(f"{info}/entry_points.txt", points)
        archive.writestr(f"{info}/RECORD", "")
    return path


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """A PYTHONPATH with the released worked example, under its entry points."""
    folder = tmp_path_factory.mktemp("plug-ins")
    project = tomllib.loads((PROGRAMS / "plug_ins/hot-plate/pyproject.toml").read_text())
    plate = {"plate.py": (PROGRAMS / "hot_plate.py").read_text()}
    wheels = [
        wheel(folder, "hot_plate", plate, project["project"]["entry-points"]),
        wheel(folder, "others", MODULES, OTHERS),
    ]
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-index", "--no-deps"]
    subprocess.run([*install, "--target", folder / "site", *wheels], check=True)
    return os.pathsep.join(filter(None, [str(folder / "site"), os.environ.get("PYTHONPATH")]))


@pytest.fixture(scope="module")
def run(path):
    def run(*arguments, status=0):
        done = subprocess.run(
            [*COMMAND, *map(str, arguments)],
            env=os.environ | {"PYTHONPATH": path},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert done.returncode == status, done.stdout
        return done.stdout

    return run


@pytest.fixture(scope="module")
def port(path):
    with background("simulate", "hotplate", "--tcp", 0, PYTHONPATH=path) as simulator:
        yield simulator.stdout.readline().strip()


@pytest.fixture
def start(lab, sandbox, path, monkeypatch):
    def start(server, *options):
        monkeypatch.setitem(sandbox.environment, "PYTHONPATH", path)
        lab.callback(sandbox.stop, sandbox.start_server(server, *options))

    return start


def test_commands_without_a_server_know_it(run, port):
    assert "21.5" in run("get", f"HotPlate@{port}", "Temperature")
    assert 'class = "HotPlate"' in run("probe", "HotPlate", port)


def test_it_is_served_beside_plug_ins_that_fail(run, port, sandbox, start, tmp_path):
    server, file = "SerialInstruments/plug", tmp_path / "lab.toml"
    file.write_text(
        f'server = "{server}"\n[devices."plug/plate/1"]\nclass = "hotplate"\n'
        f'properties.Port = "{port}"\npolling.Temperature = 300'
    )
    run("register", file, "--write")
    for name in ("Broken", "Quitter", "Misnamed"):
        sandbox.register(server, f"plug/{name}/1", name, {"Port": "/dev/null/none"})
    start(server)  # It would end at once if it imported Unused.
    wait_for_state(sandbox.proxy("plug/plate/1"), "ON")
    for cause in ("No module named 'no_such_library'", "SystemExit", "class's name, HotPlate"):
        assert cause in sandbox.output(server)
    rows = run("status", "plug/*", status=1).lower()
    assert re.search(r"plug/plate/1 +on .* 21.5 degc", rows)
    assert re.search(r"plug/broken/1 +unknown", rows)
    exported = run("export", "plug/*", status=1)
    assert "polling = {Temperature = 300}" in exported
    assert '# Not exported: property Port = "/dev/null/none"' in exported


@pytest.mark.parametrize("mode", ["file", "nodb"])
def test_it_is_served_without_a_database(start, tmp_path, mode):
    file, number = tmp_path / "bench.db", free_port()
    file.write_text(f'SerialInstruments/{mode}/DEVICE/HotPlate: "a/plate/1"\n')
    options = [f"-file={file}"] if mode == "file" else ["-nodb", "-dlist", "HotPlate::a/plate/1"]
    start(f"SerialInstruments/{mode}", *options, "-ORBendPoint", f"giop:tcp:127.0.0.1:{number}")
    plate = tango.DeviceProxy(f"tango://127.0.0.1:{number}/a/plate/1#dbase=no")
    wait_until(lambda: "Port is not set" in plate.status())
    assert plate.info().dev_class == "HotPlate"


def test_a_command_names_what_is_wrong_with_a_plug_in(run, tmp_path):
    file = tmp_path / "lab.toml"
    file.write_text('server = "SerialInstruments/x"\ndevices."a/b/c".class = "Broken"')
    output = run("register", file, "--dsconfig", status=2)
    assert "a/b/c: class: The plug-in Broken cannot be used: importing broken:Broken" in output
    assert "every device has Status. Rename" in run("get", "Clashing@/dev/null/none", status=2)
