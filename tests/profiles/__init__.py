"""What the suites that run over every class need to know of each: one module per instrument."""

import importlib

from device_servers.registry import INSTRUMENTS
from device_servers.testing import Profile as Profile


def profile_of(class_name):
    module = INSTRUMENTS[class_name].package.rpartition(".")[2]
    return importlib.import_module(f"{__name__}.{module}").PROFILE
