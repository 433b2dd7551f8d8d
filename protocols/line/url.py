"""The forms that `Port` may take."""

import os
import re
from urllib.parse import urlsplit

import serial

from protocols.errors import NotConnectedError
from protocols.line.local_ports import describe_local_ports

ALLOWED = "a device path or COM name, socket://host:port, rfc2217://host:port or hwgrep://pattern"
_HOST_AND_PORT = r"(?i)(?!COM\d+:|tty\w+:)([a-z0-9_.-]+|\[[0-9a-f:.]+\]):[0-9]+"
"""As EPICS start-up files name a terminal server. COM3:9600 is rather a port and a baud rate."""


def check_url(text: str) -> str:
    """Return the text with its scheme in lower case, or raise ValueError."""
    if re.fullmatch(_HOST_AND_PORT, text):
        text = f"socket://{text}"
    scheme, separator, rest = text.partition("://")
    scheme = scheme.lower()
    if not text.isprintable():
        raise ValueError(text)
    if not separator:
        if not re.fullmatch(r"(?i)/.+|COM\d+|\\\\\.\\.+", text):
            raise ValueError(text)
        return text
    if scheme in ("socket", "rfc2217"):
        parts = urlsplit(text)
        has_extras = parts.path.strip("/") or (parts.query and scheme == "socket")
        if not parts.hostname or not parts.port or has_extras or " " in rest:
            raise ValueError(text)
    elif scheme != "hwgrep" or not _is_pattern(rest):
        raise ValueError(text)
    return f"{scheme}://{rest}"


def is_remote(url: str) -> bool:
    return url.startswith(("socket://", "rfc2217://"))


def resolve(url: str) -> str:
    """One name for a port, by whichever symlink or pattern it is reached."""
    if is_remote(url):
        parts = urlsplit(url)
        return f"{parts.scheme}://{parts.netloc.lower()}"
    if url.startswith("hwgrep://"):
        try:
            url = str(serial.serial_for_url(url, do_not_open=True).port)
        except (OSError, ValueError) as error:
            advice = f"Check the adapter. {describe_local_ports()}"
            raise NotConnectedError(f"No port matches {url}. {advice}") from error
    if url.startswith("/"):
        return os.path.realpath(url)
    # Windows ignores letter case, and \\.\COM3 is the long name of COM3.
    return re.sub(r"^\\\\\.\\(?=COM\d+$)", "", url.upper())


def _is_pattern(text: str) -> bool:
    try:
        re.compile(text.partition("&")[0])
    except re.error:
        return False
    return bool(text)
