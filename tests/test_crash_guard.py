"""A test whose server dies of a signal fails, even if it never notices."""

import os
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from tests.support.examples import ROOT

pytestmark = pytest.mark.slow

CARELESS_TESTS = """
import os, signal, psutil, pytest
from device_servers.tools.sandbox import Sandbox
from tests.support.commands import background
from tests.support.examples import hot_plate

def crash(process):
    os.kill(process.pid, signal.SIGSEGV)
    process.wait()

def test_lab(lab):
    lab.rig("FeturaZoom")
    crash(lab.process)

@pytest.mark.xfail
def test_worked_example(sandbox):
    with hot_plate(sandbox):
        crash(sandbox.processes[-1])
    raise AssertionError

def test_closed_sandbox():
    with Sandbox() as sandbox:
        crash(sandbox.processes[0])

def test_demo():
    with background("demo", "--port", 0) as demo:
        demo.stdout.readline()
        psutil.Process(demo.pid).children()[-1].send_signal(signal.SIGSEGV)
        demo.wait()

def test_killed_on_purpose():
    with Sandbox() as sandbox:
        sandbox.processes[0].kill()
"""


def test_a_crash_fails_the_test_and_shows_the_output(tmp_path):
    (tmp_path / "test_careless.py").write_text(CARELESS_TESTS)
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "tests.conftest", "--junitxml=results.xml"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 1, run.stdout + run.stderr
    cases = list(ElementTree.parse(tmp_path / "results.xml").iter("testcase"))
    failures = {case.get("name"): text for case in cases if (text := case.findtext("failure"))}
    assert set(failures) == {"test_lab", "test_worked_example", "test_closed_sandbox", "test_demo"}
    for text in failures.values():
        assert "died of signal 11" in text
        assert "Ready to accept request" in text
    assert "1 passed" in run.stdout
