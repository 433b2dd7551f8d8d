"""Access security: the groups of our records, and the rules that EPICS gets."""

import ctypes
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from epicscorelibs.ioc import Com

from device_servers.epics import base
from protocols.errors import ConfigurationError

OPERATION, DANGEROUS, TUNING, REFRESH = "OPERATION", "DANGEROUS", "TUNING", "REFRESH"
_READ_ONLY = "SERIAL_TANGO_READ_ONLY"
_OPEN = b"ASG(DEFAULT) { RULE(1, WRITE) }"
_OUR_GROUP = f"\nASG({_READ_ONLY}) {{ RULE(1, READ) }}\n".encode()
_RULE = re.compile(rb'(\bRULE\s*\(\s*\d+\s*,\s*"?\w+"?\s*)(?:,\s*"?(?:NO)?TRAPWRITE"?\s*)?\)')


def group_of(confirm: str, *, is_forbidden: bool) -> str:
    """For a setpoint or a command, by the question that its declaration asks."""
    return _READ_ONLY if is_forbidden else DANGEROUS if confirm else OPERATION


@contextmanager
def enforced(file: Path | None) -> Iterator[None]:
    """Around iocInit, which reads the rules, and serves nothing if they are malformed."""
    try:
        rules = file.read_bytes() if file else _OPEN
    except OSError as error:
        raise ConfigurationError(f"Cannot read the access file {file}: {error.strerror}.") from None
    if b"ASG" not in rules:
        raise ConfigurationError(f"The access file {file} has no group, such as ASG(DEFAULT).")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "access.acf")
        # EPICS tells us who has put only where a rule asks for that.
        copy.write_bytes(_RULE.sub(rb"\1, TRAPWRITE)", rules) + _OUR_GROUP)
        base.function("asSetFilename", ctypes.c_char_p)(os.fsencode(copy))
        yield
    if not ctypes.c_int.in_dll(Com, "asActive").value:
        Com.errlogFlush()
        raise ConfigurationError(f"The access file {file} is malformed, as EPICS says above.")
