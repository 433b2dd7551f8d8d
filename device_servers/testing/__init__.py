"""For a plug-in's own tests: the conformance suite, and a simulated instrument. Needs pytest."""

import pytest

pytest.register_assert_rewrite(*(f"{__name__}.{n}" for n in ("clients", "interface", "life_cycle")))

from device_servers.testing.fixtures import simulated  # noqa: E402
from device_servers.testing.interface import Interface  # noqa: E402
from device_servers.testing.life_cycle import LifeCycle  # noqa: E402
from device_servers.testing.profile import Profile  # noqa: E402

__all__ = ["Conformance", "Profile", "simulated"]


class Conformance(Interface, LifeCycle):
    """A subclass whose name starts with Test, and that sets `instrument`, runs the suite."""
