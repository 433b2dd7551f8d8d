"""Drivers and simulators for serial instruments. Nothing here imports Tango."""
