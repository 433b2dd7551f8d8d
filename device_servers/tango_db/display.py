"""How our clients write an attribute's number."""

from collections.abc import Mapping
from typing import Any


def display_format(tango_format: str, described: Mapping[str, Any]) -> str:
    """The short format in an attribute's entry of `Describe`, unless someone has set another."""
    display = described.get("display", {})
    return str(display["format"]) if display.get("instead_of") == tango_format else tango_format


def reading_text(device: Any, attribute: str, described: dict[str, Any]) -> str:
    """Reads a Tango device's attribute, and gives its value with the unit."""
    config, value = device.get_attribute_config(attribute), device.read_attribute(attribute).value
    if value is None:
        return "no measurement"
    if config.enum_labels:
        return str(config.enum_labels[value])
    try:
        text = display_format(config.format, described) % value
    except (TypeError, ValueError):  # A client may have set any format.
        text = str(value)
    return f"{text} {config.unit}".strip()
