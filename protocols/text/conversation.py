"""One exchange in a dialect."""

import time

from protocols.errors import RejectedError
from protocols.line import LinkSettings, Parser, Scan, Wire
from protocols.text.dialect import AS_COMMAND, AS_REPLY, ENCODING, Dialect
from protocols.text.forms import Form, form_of


class Conversation:
    def __init__(self, wire: Wire, dialect: Dialect, settings: LinkSettings, text: str) -> None:
        self._wire, self._dialect, self._settings, self._text = wire, dialect, settings, text
        self._line = dialect.request(text, settings.address)
        self._request = (self._line + dialect.request_end).encode(ENCODING)

    def ask(self, reply: Form) -> tuple[str, ...]:
        """The texts of the reply's fields."""
        wire, dialect = self._wire, self._dialect
        wire.may_hear_request = dialect.echo is not None
        wire.ask(self._request)
        self._skip_echo()
        if dialect.enquiry:
            self._expect_ack()
            wire.ask(dialect.enquiry.encode(ENCODING))
        return self._fields(reply, self._answer())

    def command(self, reply: Form | None) -> tuple[str, ...] | None:
        """Returns the texts of the fields of `reply`, if that is how the dialect acknowledges."""
        wire, dialect = self._wire, self._dialect
        wire.may_hear_request = dialect.echo is not None or dialect.ack in (AS_COMMAND, AS_REPLY)
        wire.command(self._request)
        self._skip_echo()
        if dialect.ack is None:
            self._expect_no_refusal()
        elif dialect.ack != AS_REPLY:
            self._expect_ack()
        else:
            return self._fields(reply or form_of("{:s}"), self._answer())
        return None

    def _skip_echo(self) -> None:
        if self._dialect.echo is not None:
            echo = (self._line + self._dialect.echo).encode(ENCODING)
            if self._wire.read(len(echo)) != echo:
                raise self._wire.bad_reply("it does not repeat the request")

    def _expect_ack(self) -> None:
        ack, answer = self._dialect.ack or "", self._answer()
        if ack != AS_COMMAND:
            self._fields(form_of(ack), answer)
        elif answer != self._text:
            raise self._wire.bad_reply("it does not repeat the command")

    def _expect_no_refusal(self) -> None:
        """A refusal must not be left to answer the next request, so wait for as long as it may."""
        wire, dialect, first = self._wire, self._dialect, b""
        if dialect.prompt:
            first = wire.read(len(dialect.prompt))
        elif dialect.errors:
            first = wire.listen(wire.sent_at + self._settings.timeout - time.monotonic())
        else:
            wire.wait_until_sent()
        if first != dialect.prompt.encode(ENCODING):
            self._answer(first)
            raise wire.bad_reply("a command gets no answer")

    def _fields(self, form: Form, answer: str) -> tuple[str, ...]:
        if (texts := form.split(answer)) is None:
            raise self._wire.bad_reply(f"it does not have the form {form.template!a}")
        return texts

    def _answer(self, first: bytes = b"") -> str:
        """The next line's text. Nothing is skipped as noise, since the rest may be a number too."""
        dialect, end = (
            self._dialect,
            (self._dialect.reply_end + self._dialect.prompt).encode(ENCODING),
        )

        def match(data: bytes) -> tuple[bytes, int] | Scan:
            if (at := data.find(end)) >= 0:
                return data[:at], at + len(end)
            if len(data) >= dialect.longest:
                raise self._wire.bad_reply(f"it has no end within {dialect.longest} bytes")
            return Scan.INCOMPLETE

        parser = Parser(match, dialect.longest)
        parser.feed(first)
        line = self._wire.frame(parser).decode(ENCODING)
        self._wire.expect_end()
        text = dialect.unwrap(dialect.reply_start, line, self._settings.address)
        answer = line if text is None else text  # A refusal may lack the start and the checksum.
        if (meaning := dialect.refusal(answer)) is not None:
            raise RejectedError(
                f"The instrument answered {self._text!a} with {answer!a}: {meaning}."
            )
        if text is None:
            raise self._wire.bad_reply("its start or its checksum is wrong")
        return text
