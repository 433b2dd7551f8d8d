"""Our errors as Tango clients see them."""

import tango

from protocols.errors import reason_of, text_of


def plain(text: str) -> str:
    """Tango's strings are Latin-1 and end at NUL, so keep to ASCII."""
    return text.encode("ascii", "backslashreplace").decode().replace("\0", "\\0")


def describe(error: BaseException) -> str:
    if isinstance(error, tango.DevFailed):
        return plain(str(error.args[0].desc).strip())
    return plain(text_of(error))


def as_dev_failed(error: Exception, origin: str) -> tango.DevFailed:
    if isinstance(error, tango.DevFailed):
        return error
    entry = tango.DevError()
    entry.reason = reason_of(error)
    entry.desc = describe(error)
    entry.origin = origin
    entry.severity = tango.ErrSeverity.ERR
    return tango.DevFailed(entry)
