"""Real server processes in front of simulators."""

from device_servers.testing.lab import Lab, Rig

__all__ = ["Lab", "Rig"]
