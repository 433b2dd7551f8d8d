"""How our clients write an attribute's number."""

from typing import Any


def display_format(tango_format: str, described: dict[str, Any]) -> str:
    """The short format in an attribute's entry of `Describe`, unless someone has set another."""
    display = described.get("display", {})
    return str(display["format"]) if display.get("instead_of") == tango_format else tango_format
