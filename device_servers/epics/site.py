"""Records beside the devices': the site's own, and those of the IOC's health."""

import os
import re
from collections.abc import Iterable
from ctypes import c_char_p
from importlib.metadata import version

from softioc import softioc

from device_servers.epics import base, database
from device_servers.epics.plan import PREFIX, DatabaseFile
from device_servers.epics.records import damaged_records
from protocols.errors import ConfigurationError

_LONGEST_NAME = 29
"""iocStats puts it into a description."""
_LEFT_OUT = ("SYSRESET", "READACF")
"""One would end the IOC without closing its ports, and the other reads our copy of the rules."""


def load_statistics(name: str) -> None:
    if not re.fullmatch(PREFIX, name) or len(name) > _LONGEST_NAME:
        raise ConfigurationError(
            f"The IOC's name {name!a} may have up to {_LONGEST_NAME} characters, "
            "from letters, digits and _ : ; < > { } [ ] + -"
        )
    softioc.devIocStats(name)
    for suffix in _LEFT_OUT:
        database.delete(f"{name}:{suffix}")
    fields = {"DESC": "The version of serial-tango", "PINI": "YES", "DISP": 1}
    database.create("stringin", f"{name}:VERSION", fields | {"VAL": version("serial-tango")})


def load_files(files: Iterable[DatabaseFile]) -> None:
    load = base.function("dbLoadDatabase", c_char_p, c_char_p, c_char_p)
    for path, macros in files:
        if not path.is_file():
            raise ConfigurationError(f"There is no database file {path}.")
        whole = path.absolute()
        if load(bytes(whole), bytes(whole.parent), os.fsencode(macros)):
            raise ConfigurationError(f"Cannot load {path}, as EPICS says above.")
        if name := next(damaged_records(), None):
            raise ConfigurationError(
                f"{path} must neither delete {name} nor change its DTYP, FTVL or NELM."
            )
