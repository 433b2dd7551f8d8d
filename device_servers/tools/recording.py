"""A recording: the bytes that a probe exchanged with one unit, and the values that it read."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from device_servers.errors import ToolError, known_name
from device_servers.lab import toml_file
from device_servers.registry import INSTRUMENTS, Entry
from protocols.errors import InstrumentError
from protocols.simulation.replay import LONGEST_REQUEST, Exchange, Replay

VERSION = 1
_TITLE = "serial-tango recording"
_BYTES_PER_LINE = 16
_LEGEND = """\
# TX was sent, RX was received, ?? came unasked, and + goes on from the line above.
# A value or failure stands below the exchanges that gave it."""
_DIRECTIONS = ("TX", "RX", "??")
_NAMED = ("property", "value", "failed")


@dataclass(frozen=True)
class Message:
    direction: str
    """As in a trace: TX, RX or ??."""
    data: bytes


@dataclass(frozen=True)
class Result:
    name: str
    text: str
    has_failed: bool = False


@dataclass
class Recording:
    entry: Entry
    properties: dict[str, str]
    """Without Port."""
    source: str = ""
    """What was recorded, and when, for the reader."""
    events: list[Message | Result] = field(default_factory=list)

    @property
    def results(self) -> list[Result]:
        return [each for each in self.events if isinstance(each, Result)]

    @property
    def baud_rate(self) -> int:
        option = self.entry.catalog.properties["BaudRate"]
        return int(option.parse(self.properties.get("BaudRate"), "BaudRate"))

    def new_simulator(self, on_unknown: Callable[[bytes], None]) -> Replay:
        """Bytes that came unasked are replayed only if they came before the first request."""
        greeting = bytearray()
        pairs: list[tuple[bytes, bytearray]] = []
        for each in self.events:
            if isinstance(each, Result):
                continue
            if each.direction == "TX":
                pairs.append((each.data, bytearray()))
            elif not pairs:
                greeting += each.data
            elif each.direction == "RX":
                pairs[-1][1].extend(each.data)
        return Replay(
            [Exchange(request, bytes(reply)) for request, reply in pairs],
            self.baud_rate,
            stop_bits=self.entry.driver_class.stop_bits,
            greeting=bytes(greeting),
            on_unknown=on_unknown,
        )


def write_recording(path: Path, recording: Recording) -> None:
    lines = [f"{_TITLE} {VERSION}", _LEGEND, f"class {recording.entry.name}"]
    lines.append(f"source {_one_line(recording.source)}")
    lines += [f"property {n} = {_one_line(text)}" for n, text in recording.properties.items()]
    lines.append("")
    for each in recording.events:
        if isinstance(each, Result):
            keyword = "failed" if each.has_failed else "value"
            lines += [f"{keyword} {each.name} = {_one_line(each.text)}".rstrip(), ""]
        else:
            lines += _message_lines(each)
    toml_file.write(path, "\n".join([*lines, "end", ""]))


def read_recording(path: Path) -> Recording:
    try:
        with path.open("rb") as file:
            data = file.read(toml_file.SIZE_LIMIT + 1)
    except OSError as error:
        raise ToolError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > toml_file.SIZE_LIMIT:
        number = data.count(b"\n") + 1
        raise ToolError(f"{path}, line {number}: here it passes the limit of 1 MiB.")
    try:
        text = toml_file.decode(data).rstrip("\x1a")
    except UnicodeError:
        raise ToolError(f"{path} is not text, or is cut short. Save it as UTF-8.") from None
    reader, number = _Reader(), 1
    try:
        for number, line in enumerate(re.split(r"\r*\n|\r", text.rstrip()), 1):  # noqa: B007
            reader.take(line.strip())
        return reader.finish()
    except (ToolError, InstrumentError) as error:
        raise ToolError(f"{path}, line {number}: {error}") from None


class _Reader:
    def __init__(self) -> None:
        self._has_title = self._has_ended = False
        self._recording: Recording | None = None
        self._names: set[tuple[bool, str]] = set()

    def take(self, line: str) -> None:
        if not line or line.startswith("#"):
            return
        keyword, rest = [*line.split(maxsplit=1), ""][:2]
        if not self._has_title:
            self._take_title(line)
        elif self._has_ended:
            raise ToolError("There is text after the line 'end'.")
        elif self._recording is None:
            if keyword != "class":
                raise ToolError("The class must come first, as in 'class FeturaZoom'.")
            self._recording = Recording(INSTRUMENTS[known_name(rest, INSTRUMENTS, "class")], {})
        elif line == "end":
            self._has_ended = True
        elif keyword == "source":
            self._recording.source = rest
        elif keyword in _NAMED:
            self._take_named(self._recording, keyword, rest)
        elif keyword in (*_DIRECTIONS, "+"):
            _take_bytes(self._recording.events, keyword, rest)
        else:
            known = ", ".join(["source", *_NAMED, *_DIRECTIONS, "+"])
            raise ToolError(f"A line cannot be {line[:40]!a}. It begins with {known} or end.")

    def finish(self) -> Recording:
        if not self._has_title:
            self._take_title("")
        if self._recording is None or not self._has_ended:
            raise ToolError("The file stops here without the line 'end', so it is cut short.")
        return self._recording

    def _take_title(self, line: str) -> None:
        title, _, version = " ".join(line.split()).rpartition(" ")
        if title != _TITLE:
            raise ToolError(f"This is no recording, which begins '{_TITLE} {VERSION}'.")
        if version != str(VERSION):
            raise ToolError(
                f"The recording has version {version[:20]!a}, and this serial-tango reads only "
                f"version {VERSION}. Upgrade serial-tango."
            )
        self._has_title = True

    def _take_named(self, recording: Recording, keyword: str, rest: str) -> None:
        name, equals, text = (part.strip() for part in rest.partition("="))
        if not (equals and re.fullmatch(r"[A-Za-z0-9_]{1,100}", name)):
            raise ToolError(f"The line must have the form '{keyword} NAME = TEXT'.")
        if not text.isascii():
            raise ToolError(f"{name} has a character that is not ASCII. Type it anew.")
        if keyword == "property":
            options = recording.entry.catalog.properties
            name = known_name(name, sorted(options.keys() - {"Port"}), "property")
            options[name].parse(text, name)
            recording.properties[name] = text
        else:
            recording.events.append(Result(name, text, keyword == "failed"))
        if (key := (keyword == "property", name)) in self._names:
            raise ToolError(f"{name} stands here for the second time.")
        self._names.add(key)


def _take_bytes(events: list[Message | Result], direction: str, text: str) -> None:
    pairs = text.partition("#")[0].split()
    for pair in pairs or [""]:
        if not re.fullmatch(r"[0-9A-Fa-f]{2}", pair):
            raise ToolError(f"{pair[:20]!a} is not a byte in two hexadecimal digits, as 0D is.")
    data = bytes.fromhex("".join(pairs))
    if direction == "+":
        if not events or not isinstance(above := events.pop(), Message):
            raise ToolError("A line that begins with + must follow a line of bytes.")
        direction, data = above.direction, above.data + data
    if direction == "TX" and len(data) > LONGEST_REQUEST:
        raise ToolError(f"The request is longer than the limit of {LONGEST_REQUEST} bytes.")
    events.append(Message(direction, data))


def _message_lines(message: Message) -> list[str]:
    """In hexadecimal, with the characters beside it if the protocol is one of text."""
    printable = sum(0x20 <= byte < 0x7F for byte in message.data)
    is_text = printable > max(3, 0.7 * len(message.data))
    lines = []
    for start in range(0, len(message.data), _BYTES_PER_LINE):
        part = message.data[start : start + _BYTES_PER_LINE]
        line = f"{'+' if start else message.direction:2} {part.hex(' ').upper()}"
        characters = re.sub(rb"[^ -~]", b".", part).decode()
        lines.append(
            f"{line:{3 * _BYTES_PER_LINE + 3}} # {characters}".rstrip() if is_text else line
        )
    return lines


def _one_line(text: str) -> str:
    return re.sub(r"[^ -~]", lambda found: ascii(found[0])[1:-1], text)
