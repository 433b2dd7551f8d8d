"""Tango device servers for the instruments of `protocols`, and the tools around them."""
