"""The docs' commands that install something or need root, with /opt and /etc in a folder."""

import os
import re
import shlex
import subprocess

import pytest
import tango

from protocols.fetura import Fetura
from tests.facility.site import EXECUTABLES, SER2NET, free_port, listens
from tests.profiles import profile_of
from tests.support import wait_until
from tests.support.blocks import ROOT, take_blocks
from tests.support.commands import background


def run_under(root, script, folder):
    """No systemd runs here, so a unit is enabled and not started."""
    script = re.sub(r"(?<!\S)/(opt|etc)/", rf"{root}/\1/", script)
    script = script.replace("systemctl enable --now", f"systemctl --root={root} enable")
    path = os.pathsep.join([f"{root}/opt/serial-tango/bin", str(EXECUTABLES), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "PIP_CONSTRAINT": str(ROOT / "constraints.txt")}
    subprocess.run(["bash", "-ec", script], cwd=folder, env=environment, check=True)


@pytest.mark.timeout(900)
def test_installing_with_each_extra(site, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    for script in (
        *take_blocks("docs/deployment.md", "sh", "pip install"),
        *take_blocks("docs/epics.md", "sh", "pip install"),
        *take_blocks("docs/panels.md", "sh", "pip install"),
    ):
        run_under(tmp_path, script, ROOT)
    python = tmp_path / "opt/serial-tango/bin/python"
    imports = "import device_servers.server, softioc, taurus"
    subprocess.run([python, "-c", imports], cwd=tmp_path, check=True)


def test_enabling_the_units(site, tmp_path):
    for folder in ("etc/default", "etc/systemd/system"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "lab.toml").write_text((ROOT / "deploy/lab.toml").read_text())
    for script in (
        *take_blocks("docs/deployment.md", "sh", "systemctl"),
        *take_blocks("docs/epics.md", "sh", "systemctl"),
    ):
        run_under(tmp_path, script, tmp_path)
    wanted = tmp_path / "etc/systemd/system/multi-user.target.wants"
    units = {unit.name for unit in wanted.iterdir()}
    assert units == {"serial-tango@lab.service", "serial-tango-ioc@lab.service"}
    for unit in units:
        assert "ExecStart=" in (wanted.parent / unit.replace("@lab", "@")).read_text()
    assert (tmp_path / "etc/default/serial-tango").read_text().startswith("TANGO_HOST=")


def test_the_readmes_make_targets():
    """Make is given the environment that it has built for these tests."""
    (block,) = take_blocks("README.md", "sh", "make demo")
    demo, test = (shlex.split(line, comments=True) for line in block.splitlines())
    options = "-s", "-C", str(ROOT), "-o", ".venv/installed", f"BIN={EXECUTABLES}"
    with background(*options, command=demo) as running:
        host = running.stdout.readline().strip().removeprefix("TANGO_HOST=")
        assert tango.DeviceProxy(f"tango://{host}/demo/pump/1").Pressure > 0
        assert f"TANGO_HOST={host}" in (ROOT / "README.md").read_text()
    assert "pytest" in subprocess.check_output([*test, "--dry-run", *options], text=True)


def test_the_ser2net_configuration(lab, site, tmp_path):
    (text,) = take_blocks("docs/deployment.md", "yaml")
    pty = os.path.realpath(lab.host(profile_of("FeturaZoom").simulator()).url)
    port, file = free_port(), tmp_path / "ser2net.yaml"
    file.write_text(text.replace("4001", f"127.0.0.1,{port}").replace("/dev/ttyUSB0", pty))
    process = site.run(SER2NET, "-n", "-u", "-c", file, "-P", f"{file}.pid")
    lab.callback(site.stop, process)
    wait_until(lambda: listens(process, port))
    with Fetura(f"rfc2217://127.0.0.1:{port}?ign_set_control") as lens:
        assert lens.zoom_position > 0
