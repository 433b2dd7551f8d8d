"""Debian's Tango database on MariaDB, Starter and ser2net, all on loopback."""

import os

import pytest

from tests.facility.site import PARTS, Site, require

os.environ["QT_QPA_PLATFORM"] = "offscreen"


@pytest.fixture(scope="session")
def site():
    require(PARTS)
    with Site() as running:
        os.environ["TANGO_HOST"] = running.tango_host
        yield running


@pytest.fixture(scope="session")
def sandbox(site):
    """Puts every `lab` in this folder on the facility's database."""
    return site
