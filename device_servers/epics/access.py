"""Access security: the groups of our records, and the rules that EPICS gets."""

import codecs
import ctypes
import logging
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
_TOKEN = re.compile(rb'#.*|"(?:[^"\\\n]|\\.)*"|[{}]|(\w+)(?=\s*\(\s*"?([^"),\s]*))')
"""A comment, a quoted text, a brace, or a keyword with its first argument."""
_log = logging.getLogger(__name__)


def group_of(confirm: str, *, is_forbidden: bool) -> str:
    """For a setpoint or a command, by the question that its declaration asks."""
    return _READ_ONLY if is_forbidden else DANGEROUS if confirm else OPERATION


@contextmanager
def enforced(file: Path | None) -> Iterator[None]:
    """Around iocInit, which reads the rules, and serves nothing if they are malformed."""
    rules = _checked_rules(file) if file else _OPEN
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "access.acf")
        # EPICS tells us who has put only where a rule asks for that.
        copy.write_bytes(_RULE.sub(rb"\1, TRAPWRITE)", rules) + _OUR_GROUP)
        base.function("asSetFilename", ctypes.c_char_p)(os.fsencode(copy))
        yield
    if not ctypes.c_int.in_dll(Com, "asActive").value:
        Com.errlogFlush()
        raise ConfigurationError(f"The access file {file} is malformed, as EPICS says above.")


def _checked_rules(file: Path) -> bytes:
    """EPICS skips a block whose keyword is misspelt, which would leave its records to DEFAULT."""
    try:
        rules = b"\n".join(file.read_bytes().removeprefix(codecs.BOM_UTF8).splitlines())
    except OSError as error:
        raise ConfigurationError(f"Cannot read the access file {file}: {error.strerror}.") from None
    depth, groups = 0, set()
    for token in _TOKEN.finditer(rules):
        depth += (token[0] == b"{") - (token[0] == b"}")
        if depth or token[1] in (None, b"UAG", b"HAG"):
            continue
        if token[1] != b"ASG":
            line = rules.count(b"\n", 0, token.start()) + 1
            raise ConfigurationError(
                f"The access file {file} is malformed: line {line} has {token[1].decode()}, "
                "where only UAG, HAG or ASG may stand."
            )
        groups.add(token[2].decode(errors="replace"))
    if not groups:
        raise ConfigurationError(f"The access file {file} has no group, such as ASG(DEFAULT).")
    if absent := [each for each in (OPERATION, DANGEROUS, TUNING, REFRESH) if each not in groups]:
        _log.warning("%s lacks these groups, which follow DEFAULT: %s.", file, ", ".join(absent))
    return rules
