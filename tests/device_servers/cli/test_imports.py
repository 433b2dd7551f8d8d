"""What a user without a Tango system runs does not load Tango."""

import subprocess
import sys

import pytest

from device_servers.registry import BUILT_IN
from protocols.parameter import Kind
from protocols.simulation import Host

WITHOUT_TANGO = """
import sys
sys.modules["tango"] = None  # Any import of it now fails.
from device_servers.cli.main import app
app()
"""


@pytest.mark.parametrize(
    "words",
    ["--help", "simulate --help", "ioc --help", "get {0}@{1}", "history {0}@{1}", "probe {0} {1}"],
)
def test_a_command_works_without_tango(words):
    with Host(BUILT_IN["CometCapacitor"].new_simulator()) as host:
        arguments = words.format("CometCapacitor", host.url).split()
        done = subprocess.run(
            [sys.executable, "-c", WITHOUT_TANGO, *arguments], capture_output=True
        )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("entry", BUILT_IN.values(), ids=BUILT_IN)
def test_a_built_in_tango_class_lists_what_its_driver_declares(entry):
    def described(catalog):
        found = catalog.description()
        for each in found["attributes"].values():
            each.pop("display", None)
        found["attributes"].pop("LastErrorInFull", None)
        link = [each.name for each in catalog.of_kind(Kind.LINK)]  # The order of restoring.
        periods = {name: each.poll_ms for name, each in catalog.attributes.items()}
        return found, catalog.options, link, {name: ms for name, ms in periods.items() if ms}

    assert described(entry.device_class.catalog()) == described(entry.catalog)
