"""What the suites that run over every class need to know of each: one module per instrument."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, field

from device_servers.registry import INSTRUMENTS


@dataclass(frozen=True)
class Profile:
    simulator: Callable
    """Makes a working simulator whose values stand still. Takes `address` where there is one."""
    truths: dict[str, Callable]
    """Attribute to its true value, given the simulator. No two may be equal. Holds `reading`,
    `setting`, and at least one more."""
    reading: str
    """A measured attribute that is polled by default."""
    request: str
    """The key in `simulator.requests` that counts reads of `reading`, and nothing else."""
    vary: Callable
    """Given the simulator and n in 0..9, gives `reading` a value of its own for each n."""
    setting: str
    """Writing it adds exactly one entry to `simulator.actions`, and moves nothing."""
    setting_values: tuple
    out_of_range: object
    command: tuple
    """Arguments of `command_inout` for a command that acts on the instrument."""
    properties: dict = field(default_factory=dict)
    """Needed besides Port. Not Address, which a test adds for a bus."""
    tolerances: dict[str, float] = field(default_factory=dict)
    """For an attribute without a checksum, how far off it may be on a bad line and be valid."""


def profile_of(class_name):
    module = INSTRUMENTS[class_name].package.rpartition(".")[2]
    return importlib.import_module(f"{__name__}.{module}").PROFILE
