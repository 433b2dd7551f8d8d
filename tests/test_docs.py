"""The docs' examples run, and their tables and links are true."""

import inspect
import re
import subprocess
import sys

import pytest
import tango

from device_servers.core.failures import INTERNAL_ERROR
from protocols import errors
from tests.support import Events, wait_for_state
from tests.support.commands import background
from tests.support.examples import ROOT, examples_of, hot_plate

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture(scope="module")
def demo_host():
    with background("demo", "--port", 0) as demo:
        yield demo.stdout.readline().strip().removeprefix("TANGO_HOST=")


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/scripting.md",
        "docs/drivers.md",
        "docs/live.md",
        "docs/polling.md",
        "docs/troubleshooting.md",
        "docs/instruments/CometCapacitor.md",
        "docs/instruments/DigitelSPCe.md",
        "docs/instruments/FeturaZoom.md",
        "docs/instruments/ThermoMeterCT.md",
        "docs/instruments/HitachiKPF.md",
    ],
)
def test_examples_run(demo_host, monkeypatch, page):
    monkeypatch.setenv("TANGO_HOST", demo_host)
    run = subprocess.run([sys.executable, "-c", examples_of(page)], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_the_sixth_instrument_works(sandbox, tmp_path):
    with hot_plate(sandbox, tmp_path) as (name, heater):
        plate = tango.DeviceProxy(name)
        wait_for_state(plate, "ON")
        with Events(plate, "Temperature") as events:
            plate.Setpoint = 24.5
            events.wait_for("Temperature", 24.5)
        plate.WarmBy(0.5)
        plate.Cool()
    assert list(heater.actions) == [("setpoint", 245), ("setpoint", 250), ("setpoint", 0)]


def test_every_error_reason_is_explained():
    classes = inspect.getmembers(errors, lambda member: hasattr(member, "reason"))
    reasons = {each.reason for _, each in classes} - {errors.InstrumentError.reason}
    page = (ROOT / "docs" / "troubleshooting.md").read_text()
    assert set(re.findall(r"^\| `([A-Z_]+)` \|", page, re.MULTILINE)) == reasons | {INTERNAL_ERROR}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings], anchor
