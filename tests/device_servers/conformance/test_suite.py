"""The shipped conformance suite, on each of our classes."""

import pytest

from device_servers.registry import BUILT_IN
from device_servers.testing.interface import Interface
from device_servers.testing.life_cycle import LifeCycle
from tests.profiles import profile_of

UNITS_THAT_PINT_KNOWS = {"", "%", "A", "K", "L/s", "V", "count", "dB", "degC", "mbar", "pF", "s"}


class Ours:
    @pytest.fixture(scope="class")
    @classmethod
    def tango_system(cls, sandbox):
        return sandbox

    @pytest.fixture(scope="class", params=BUILT_IN)
    @classmethod
    def case(cls, request):
        return request.param, profile_of(request.param)


class TestInterface(Ours, Interface):
    def test_taurus_knows_every_unit(self, subject):
        units = {info.unit for info in subject.device.attribute_list_query_ex()}
        assert units <= UNITS_THAT_PINT_KNOWS


class TestLifeCycle(Ours, LifeCycle):
    pass
