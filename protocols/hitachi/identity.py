"""Which model is connected, going by the name that the camera reports and the option `model`."""

import re
from dataclasses import dataclass

from protocols.errors import (
    BadReplyError,
    ConfigurationError,
    EchoError,
    NoReplyError,
    NotSupportedError,
)
from protocols.hitachi.channel import Channel
from protocols.hitachi.models import FAMILIES, MODELS, NAMELESS, Feature, Model
from protocols.hitachi.registers import MODEL_NAME, SERIAL_NUMBER, TRIGGER_MODE

_FAMILY = re.compile(r"(?<![A-Z0-9])(?:KP[-_ ]?)?(FB?)[-_ ]?([0-9]+)(?![A-Z0-9])")
_SET_MODEL = "Set the property Model to the name on its label, then run Init."


@dataclass(frozen=True)
class Identity:
    name: str
    """A key of `MODELS`, or of `FAMILIES` if nothing tells PCL from SCL."""
    reported_name: str
    has_memory: bool
    """Whether the camera holds names and a user area."""
    doubt: str = ""
    """For Status: why the model could not be confirmed."""

    @property
    def model(self) -> Model:
        return FAMILIES[_family(self.name)]

    def has(self, feature: Feature | None) -> bool:
        return feature is None or feature in self.model.features

    def require(self, feature: Feature | None) -> None:
        if feature and not self.has(feature):
            raise NotSupportedError(f"The {self.name} has no {feature.value}.")

    def require_memory(self) -> None:
        if not self.has_memory:
            raise NotSupportedError(f"This {self.name} holds no names and has no user area.")


def identify(channel: Channel, configured: str) -> Identity:
    """Raises ConfigurationError if the model is unknown, or is not the configured one."""
    try:
        reported = _read_name(channel, configured)
    except (NoReplyError, BadReplyError) as error:
        if isinstance(error, EchoError) or not channel.is_heard:
            raise
        if not configured:  # It may only be noise, so connecting is tried again.
            raise type(error)(
                f"The camera answers, but its name could not be read. {_SET_MODEL} {error}"
            ) from error
        reported = None
    if reported is None:
        channel.read(TRIGGER_MODE.address, as_ping=True)
    if known := _recognise(reported or ""):
        return Identity(_reconcile(known, reported or "", configured), reported or "", True)
    if not configured:
        raise ConfigurationError(
            f"The camera calls itself '{reported}', which is no known model. Check the property "
            f"Port. If the camera is one of {', '.join(FAMILIES)}, set the property Model."
            if reported
            else f"The camera does not report its name ({', '.join(NAMELESS)} cannot). {_SET_MODEL}"
        )
    if configured in NAMELESS and not reported:
        return Identity(configured, "", has_memory=False)
    says = f"calls itself '{reported}', an unknown name" if reported else "does not report its name"
    doubt = f"The camera {says}. It is treated as a {configured}, as the property Model says."
    has_memory = reported is not None and configured not in NAMELESS
    return Identity(configured, reported or "", has_memory, doubt)


def is_same_camera(channel: Channel, configured: str) -> bool:
    """Whether its name and serial number are unchanged, as far as they have been read."""
    before = channel.last_values.copy()
    known = [each for each in MODEL_NAME.addresses + SERIAL_NUMBER.addresses if each in before]
    if _has_name(channel, configured) != bool(known):
        return False
    return all(channel.read(each) == before[each] for each in known)


def _read_name(channel: Channel, configured: str) -> str | None:
    return MODEL_NAME.read_to_first_blank(channel) if _has_name(channel, configured) else None


def _has_name(channel: Channel, configured: str) -> bool:
    # A lost reply looks like a camera without a name, so insist unless we expect just that.
    tries = 1 if configured in NAMELESS else channel.link.settings.tries
    return any(channel.is_answered(MODEL_NAME.addresses[0]) for _ in range(tries))


def _recognise(reported: str) -> str:
    """The model or the family that a reported name spells. Empty if it spells none."""
    letters = _letters(reported)
    for name in MODELS:
        if _letters(name.removeprefix("KP-")) in letters:
            return _family(name) if "PCLSCL" in letters else name
    found = _FAMILY.search(reported.upper())
    family = f"KP-{found[1]}{found[2]}" if found else ""
    return family if family in FAMILIES else ""


def _reconcile(known: str, reported: str, configured: str) -> str:
    if configured and known not in (configured, _family(configured)):
        raise ConfigurationError(
            f"The property Model is {configured}, but the camera calls itself {reported}. "
            "Check the property Port, or correct or delete Model, then run Init."
        )
    return configured or known


def _family(name: str) -> str:
    return name.removesuffix("PCL").removesuffix("SCL")


def _letters(name: str) -> str:
    return re.sub(r"[^A-Z0-9]", "", name.upper())
