"""Every error that a driver raises. `reason` is what a Tango client sees in DevFailed."""

from typing import ClassVar

INTERNAL_ERROR = "INTERNAL_ERROR"
"""The reason of an exception that no code of ours has foreseen."""


def describe_bug(error: BaseException) -> str:
    """The text for an exception that no code of ours has foreseen."""
    return (
        "Internal error, please report it as docs/troubleshooting.md describes: "
        f"{type(error).__name__}: {error}"
    )


class InstrumentError(Exception):
    """Base of all our errors."""

    reason: ClassVar[str] = "INSTRUMENT_ERROR"


class ConfigurationError(InstrumentError):
    """An option is missing, malformed, or conflicts with the instrument or another device."""

    reason = "BAD_CONFIGURATION"


class InvalidValueError(InstrumentError, ValueError):
    """A value is out of range or of the wrong type. Nothing was sent."""

    reason = "OUT_OF_RANGE"


class NotSupportedError(InstrumentError):
    """This model or firmware lacks the feature."""

    reason = "NOT_SUPPORTED"


class NotAllowedError(InstrumentError):
    """The configuration forbids the action. Nothing was sent."""

    reason = "NOT_ALLOWED"


class BusyError(InstrumentError):
    """The instrument cannot take the request now. Nothing was sent."""

    reason = "BUSY"


class RejectedError(InstrumentError):
    """The instrument refused the request, or did not carry it out."""

    reason = "REJECTED"


class NoMeasurementError(InstrumentError):
    """The instrument has no valid measurement."""

    reason = "NO_MEASUREMENT"


class MoveError(InstrumentError):
    """A move ended elsewhere than asked, or took too long."""

    reason = "MOVE_FAILED"


class SupersededError(MoveError):
    """With LatestTargetWins, a later target has taken the place of this one."""

    reason = "SUPERSEDED"


class LinkError(InstrumentError):
    """Base of the faults between us and the instrument."""


class NotConnectedError(LinkError):
    """The port is closed or the instrument has stopped answering."""

    reason = "NOT_CONNECTED"


class LineBusyError(LinkError):
    """The line did not come free in time. Nothing was sent."""

    reason = "LINE_BUSY"


class NoReplyError(LinkError):
    """Nothing came back in time."""

    reason = "TIMEOUT"


class BadReplyError(LinkError):
    """What came back is damaged, or is not the answer to the request."""

    reason = "BAD_REPLY"


class EchoError(BadReplyError):
    """Our own request came back."""

    reason = "ECHO"


class OutcomeUnknownError(LinkError):
    """An action was sent and not confirmed. It may have run, so it is never sent again."""

    reason = "OUTCOME_UNKNOWN"


def reason_of(error: BaseException) -> str:
    return error.reason if isinstance(error, InstrumentError) else INTERNAL_ERROR


def text_of(error: BaseException) -> str:
    return str(error) if isinstance(error, InstrumentError) else describe_bug(error)
