"""What all requests and replies of a text protocol have in common."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from protocols.errors import InvalidValueError
from protocols.text.forms import Field, form_of

ENCODING = "latin-1"
AS_COMMAND, AS_REPLY = "{command}", "{reply}"


@dataclass(frozen=True, kw_only=True)
class Dialect:
    request_end: str
    reply_end: str
    request_start: str = ""
    """It may hold the unit's address, as in "#{address:02d}". So may `reply_start`."""
    reply_start: str = ""
    checksum: Callable[[bytes], bytes] | None = None
    """Given a line from its start, returns the bytes, always as many, that precede its end."""
    ack: str | None = None
    """The form of the answer to a command. "{command}" is the command itself, and "{reply}" the
    reply to the value's question. With None there is no answer, and a write is read back."""
    enquiry: str = ""
    """A question gets only `ack`, and this then fetches the reply."""
    echo: str | None = None
    """The instrument first repeats each request, with this in place of `request_end`."""
    prompt: str = ""
    """What it sends last, after every request."""
    errors: Mapping[str, str] = field(default_factory=dict)
    """The form of each reply that is a refusal, and what it means."""
    gap: float = 0.0
    """The least silence before a request, in seconds."""
    punctuation: str = " _.-"
    """What a user's text may hold besides letters and digits. List nothing that parts commands."""
    longest: int = 256
    """The most bytes in a line."""

    def __post_init__(self) -> None:
        if not (self.request_end and self.reply_end):
            raise ValueError("A Dialect needs a request_end and a reply_end.")
        if self.enquiry and self.ack in (None, AS_REPLY):
            raise ValueError("A Dialect with an enquiry needs the ack that precedes it.")
        for each in (*self.errors, *{self.ack or ""} - {AS_COMMAND, AS_REPLY}):
            form_of(each)

    def wrap(self, start: str, text: str, address: int | None) -> str:
        """A line with its start and its checksum, and without its end."""
        line = start.format(address=address) + text
        return line + (
            self.checksum(line.encode(ENCODING)).decode(ENCODING) if self.checksum else ""
        )

    def unwrap(self, start: str, line: str, address: int | None) -> str | None:
        """What `wrap` was given, or None if the start or the checksum is wrong."""
        ends_at = len(line) - (len(self.checksum(line.encode(ENCODING))) if self.checksum else 0)
        text = line[len(start.format(address=address)) : ends_at]
        return text if self.wrap(start, text, address) == line else None

    def request(self, text: str, address: int | None) -> str:
        """A request without its end."""
        line = self.wrap(self.request_start, text, address)
        if any(end in text for end in ("\r", "\n", self.request_end)) or len(line) > self.longest:
            raise InvalidValueError(
                f"{text[:80]!a} is not one line of at most {self.longest} bytes."
            )
        return line

    def text_for(self, place: Field, value: Any) -> str:
        """A user's value as it stands in a command."""
        if place.type == "s" and isinstance(value, str):
            allowed = set(self.punctuation) - {*self.request_end, *place.after[:1]}
            if not all(each in allowed or (each.isascii() and each.isalnum()) for each in value):
                listed = "".join(sorted(allowed))
                raise InvalidValueError(
                    f"A text may hold only letters, digits and {listed!a}, not {value[:80]!a}."
                )
        try:
            return place.write(value)
        except (ValueError, TypeError):
            raise InvalidValueError(f"{value!a} cannot be sent as {{:{place.spec}}}.") from None

    def refusal(self, line: str) -> str | None:
        """What the line means, if it is an error reply."""
        found = (
            means for form, means in self.errors.items() if form_of(form).split(line) is not None
        )
        return next(found, None)
