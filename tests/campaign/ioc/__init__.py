"""The campaign over EPICS. Run it with `tests/epics/isolated`."""

import sys

import pytest

from tests.epics.network import confine_to_loopback

try:
    confine_to_loopback()  # Before any EPICS library is loaded.
except pytest.UsageError as error:
    sys.exit(str(error))
