"""How the models differ."""

import re
from typing import NamedTuple

from protocols.errors import ConfigurationError


class Model(NamedTuple):
    supplies: int
    is_older: bool = False
    """It gives its state as a text, and its auto-restart commands take no supply."""
    has_setpoint_functions: bool = False
    """A setpoint can follow other things than a pressure, and has another command."""


MODELS = {
    "QPC": Model(supplies=4),
    "QPCE": Model(supplies=4),
    "MPCQ": Model(supplies=2, has_setpoint_functions=True),
    "MPCE": Model(supplies=2, is_older=True),
    "MPC": Model(supplies=2, is_older=True),
}


def model_named(name: str, supply: int) -> Model:
    """Raises unless it is one that we know, and can have this supply."""
    found = re.search(rf"\b({'|'.join(MODELS)})\b", name.upper())
    if not found:
        raise ConfigurationError(
            f"The controller is a {name}, not a QPC or MPC, so no command is sent. "
            "For an SPCe use the class DigitelSPCe. Otherwise check Port and Address."
        )
    model = MODELS[found[1]]
    if supply > model.supplies:
        raise ConfigurationError(
            f"A {name} has at most {model.supplies} supplies, so Supply cannot be {supply}."
        )
    return model
