"""Debian's Tango database on MariaDB, Starter and ser2net, all on loopback."""

import os
import shutil
from pathlib import Path

import pytest

from tests.facility.site import PARTS, Site

os.environ["QT_QPA_PLATFORM"] = "offscreen"


@pytest.fixture(scope="session")
def site():
    missing = [part for part in PARTS if not (shutil.which(part) or Path(part).exists())]
    if missing:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"not installed (see .ci/install-packages): {', '.join(missing)}")
    with Site() as running:
        os.environ["TANGO_HOST"] = running.tango_host
        yield running


@pytest.fixture(scope="session")
def sandbox(site):
    """Puts every `lab` in this folder on the facility's database."""
    return site
