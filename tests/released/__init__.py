"""Pins of release fc5b079. See "What stays stable" in docs/drivers.md."""
