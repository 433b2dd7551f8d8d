"""Our errors as Tango clients see them."""

import tango

from protocols.errors import InstrumentError, describe_bug

INTERNAL_ERROR = "INTERNAL_ERROR"


def plain(text: str) -> str:
    """Tango's strings are Latin-1 and end at NUL, so keep to ASCII."""
    return text.encode("ascii", "backslashreplace").decode().replace("\0", "\\0")


def describe(error: BaseException) -> str:
    if isinstance(error, InstrumentError):
        return plain(str(error))
    if isinstance(error, tango.DevFailed):
        return plain(str(error.args[0].desc).strip())
    return plain(describe_bug(error))


def as_dev_failed(error: Exception, origin: str) -> tango.DevFailed:
    if isinstance(error, tango.DevFailed):
        return error
    entry = tango.DevError()
    entry.reason = error.reason if isinstance(error, InstrumentError) else INTERNAL_ERROR
    entry.desc = describe(error)
    entry.origin = origin
    entry.severity = tango.ErrSeverity.ERR
    return tango.DevFailed(entry)
