"""What tests share."""

from device_servers.testing.clients import Events, fails_with, fresh, wait_for_state, wait_until
from tests.support.transcript import transcript

__all__ = ["Events", "fails_with", "fresh", "transcript", "wait_for_state", "wait_until"]
