import gc
import os

import pytest
from hypothesis import settings

from device_servers.tools.sandbox import LOOPBACK_ENDPOINT, Sandbox
from tests.support.lab import Lab
from tests.support.lines import forget_idle_lines

pytest_plugins = ["tests.support.crashes"]

# No test may reach a facility's database, or listen beyond loopback.
os.environ["TANGO_HOST"] = "127.0.0.1:1"
os.environ["ORBendPoint"] = LOOPBACK_ENDPOINT  # noqa: SIM112

# The simulators are threads of this process, and a full collection stops them for longer than
# an instrument's timeout. Young objects are still collected.
gc.set_threshold(*gc.get_threshold()[:2], 2**30)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def fresh_lines():
    forget_idle_lines()


@pytest.fixture(scope="session")
def sandbox():
    with Sandbox() as running:
        os.environ["TANGO_HOST"] = running.tango_host
        yield running


@pytest.fixture
def lab(sandbox):
    with Lab(sandbox) as lab:
        yield lab


@pytest.fixture(scope="module")
def module_lab(sandbox):
    with Lab(sandbox) as lab:
        yield lab
