import pytest

from tests.epics.network import confine_to_loopback

confine_to_loopback()  # Before any EPICS library is loaded.

from tests.epics.harness import Ioc  # noqa: E402


@pytest.fixture
def ioc():
    with Ioc() as ioc:
        yield ioc


@pytest.fixture(scope="module")
def module_ioc():
    with Ioc() as ioc:
        yield ioc
