"""Measurements with real server processes. Run from the checkout; not installed."""
