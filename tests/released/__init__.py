"""Pins of the releases. See "What stays stable" in docs/drivers.md."""
