"""The panels on a real X server, where Qt needs more libraries than it does offscreen."""

import os
import subprocess

import pytest

from device_servers.cli.panel import QT_PACKAGES
from tests.support import wait_until
from tests.support.commands import background
from tests.support.examples import ROOT


@pytest.fixture(scope="module")
def display():
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1400x900x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield {"DISPLAY": f":{server.stdout.readline().strip()}", "QT_QPA_PLATFORM": ""}
        server.terminate()


def test_a_panel_opens_its_window(demo, display):
    search = ["xdotool", "search", "--onlyvisible", "--name", "demo/pump/1 - Gamma"]
    with background("panel", "demo/pump/1", **display) as panel:

        def is_shown():
            assert panel.poll() is None, panel.stderr.read()
            return subprocess.run(search, env=os.environ | display, capture_output=True).stdout

        wait_until(is_shown, 60)


def test_a_library_that_cannot_be_loaded_is_named(demo, display, tmp_path):
    (tmp_path / "libxcb-icccm.so.4").touch()
    with background("panel", **display, LD_LIBRARY_PATH=str(tmp_path)) as panel:
        assert panel.wait(60) == 2
        message = panel.stderr.read()
    assert "libxcb-icccm.so.4" in message
    assert "libxcb-icccm4" in message


@pytest.mark.parametrize("file", ["docs/panels.md", ".ci/install-packages"])
def test_the_packages_that_are_advised_are_documented_and_tested(file):
    assert set(QT_PACKAGES.split()) <= set((ROOT / file).read_text().split())
