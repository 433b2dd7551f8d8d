"""Lets PyTango read the Latin-1 that Jive stores, such as the unit °C."""

import functools
from collections.abc import Callable
from typing import Any

import tango

_CONFIGURED_TEXTS = ("label", "unit", "description", "format", "standard_unit", "display_unit")


@functools.cache
def accept_latin_1() -> None:
    """PyTango takes these texts for UTF-8, and raises if they are not.

    It is mended in PyTango's own classes, because Taurus reads them too. Nothing else changes.
    """
    config: Any = tango.DeviceAttributeConfig
    for name in _CONFIGURED_TEXTS:
        field = getattr(config, name)
        setattr(config, name, property(_lenient(field.fget), field.fset))
    vector: Any = tango.StdStringVector
    vector.__getitem__ = _lenient(vector.__getitem__)
    vector.__iter__ = lambda self: map(self.__getitem__, range(len(self)))
    proxy: Any = tango.DeviceProxy
    proxy.description = _lenient(proxy.description)


def _lenient(read: Callable[..., Any]) -> Callable[..., Any]:
    def read_either(*arguments: Any) -> Any:
        try:
            return read(*arguments)
        except UnicodeDecodeError as error:
            return error.object.decode("latin-1")

    return read_either
