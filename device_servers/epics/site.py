"""Records beside the devices': the site's own, and those of the IOC's health."""

import os
from collections.abc import Iterable
from ctypes import c_char_p

from device_servers.epics import base, database
from device_servers.epics.plan import DatabaseFile
from protocols.errors import ConfigurationError


def load_files(files: Iterable[DatabaseFile], ours: Iterable[str]) -> None:
    load = base.function("dbLoadDatabase", c_char_p, c_char_p, c_char_p)
    for path, macros in files:
        if not path.is_file():
            raise ConfigurationError(f"There is no database file {path}.")
        if load(*map(os.fsencode, (path.absolute(), path.absolute().parent, macros))):
            raise ConfigurationError(f"Cannot load {path}, as EPICS says above.")
        for name in ours:
            if not (database.get_field(f"{name}.DTYP") or "").startswith("Python"):
                raise ConfigurationError(f"{path} must neither delete {name} nor change its DTYP.")
