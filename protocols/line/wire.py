"""The bytes of one exchange, with their deadlines."""

import time
from typing import TypeVar

from protocols.errors import BadReplyError, EchoError, LineBusyError, NoReplyError, NotAllowedError
from protocols.line.call import Call
from protocols.line.diagnostics import Trace, show
from protocols.line.parser import Parser
from protocols.line.port import Port
from protocols.line.replies import Replies
from protocols.line.settings import LinkSettings

F = TypeVar("F")

_SHORTEST_DRAIN_SECONDS = 0.25
_MOST_BYTES = 8192


class Wire:
    """What a driver talks to while it holds the line."""

    def __init__(
        self, port: Port, settings: LinkSettings, call: Call, trace: Trace, replies: Replies
    ) -> None:
        self._port = port
        self._settings = settings
        self._call = call
        self._trace = trace
        self._replies = replies
        self._request = b""
        self._received = bytearray()
        self._consumed = 0
        self._traced = 0
        self._reply_due = self._last_byte_at = self._looked_at = 0.0
        self.sent_at = 0.0
        """When the last byte that we sent leaves the port."""
        self.acted = False
        self.may_hear_request = False
        """Set this if the instrument repeats the request, which otherwise counts as an echo."""
        self._heard = b""

    def ask(self, request: bytes) -> None:
        """Send bytes that change nothing. If the exchange fails, it is tried again."""
        self._send(request)

    def command(self, request: bytes) -> None:
        """Send bytes that act on the instrument. From here on a failure is OUTCOME_UNKNOWN."""
        if self._settings.read_only:
            raise NotAllowedError("ReadOnly is set: nothing that acts on the instrument is sent.")
        if self._call.remaining <= 0:
            raise LineBusyError("The call ran out of time before its command could be sent.")
        self._call.registers.clear()
        self._replies.last.clear()
        self.acted = True
        self._send(request)

    def read(self, count: int) -> bytes:
        """Exactly `count` bytes of the reply."""
        while len(self._received) - self._consumed < count:
            if not self._receive_reply(count):
                raise self.failure()
        self._consumed += count
        return bytes(self._received[self._consumed - count : self._consumed])

    def frame(self, parser: Parser[F]) -> F:
        """The reply's next frame. `parser` is one made for this exchange."""
        found = self.frame_or_silence(parser)
        if found is None:
            raise self.failure()
        return found

    def frame_or_silence(self, parser: Parser[F]) -> F | None:
        """As `frame`, for a request to which silence is a valid answer."""
        found = None
        while found is None:
            if not self._may_become_echo():
                parser.feed(self._take())
                found = parser.next_frame()
            if found is None and not self._receive_reply(parser.longest):
                found = parser.next_frame(ended=True)
                if found is None and self._received:
                    raise self.failure()
                break
        # Hand back what follows the frame, for the next frame or for `surplus`.
        self._consumed = max(0, self._consumed - len(parser.pending))
        parser.pending.clear()
        return found

    def last_reply(self) -> bytes | None:
        """The last reply to this same request that had no `surplus`."""
        return self._replies.last.get(self._request)

    def surplus(self, seconds: float | None = None) -> bytes:
        """Bytes beyond the reply, which mean that noise may have shifted it.

        One inserted byte passes an 8-bit sum once in 256 times, and shows only as a byte too
        many. Waiting for it costs `seconds` (by default three bytes' time), except when the
        reply equals the last clean one.
        """
        reply = bytes(self._received)
        if self._consumed == len(reply) and reply == self.last_reply():
            return b""
        silence = 3 * self._settings.byte_seconds if seconds is None else seconds
        extra = self.listen(self._last_byte_at + silence - time.monotonic())
        if not extra:
            self._replies.note_clean(self._request, reply)
        return extra

    def expect_end(self, seconds: float | None = None) -> None:
        """Fail if there is any `surplus`."""
        if self.surplus(seconds):
            raise self.bad_reply("it is too long")

    def listen(self, seconds: float) -> bytes:
        """Whatever is unread or arrives within `seconds`; silence is no error."""
        if self._consumed == len(self._received):
            if self._consumed > _MOST_BYTES:  # A flood; its start is enough for an error's text.
                self.flush_trace()
                del self._received[_MOST_BYTES:]
                self._consumed = self._traced = _MOST_BYTES
            self._receive(seconds)
        return self._take()

    def drain(self) -> tuple[bytes, bool]:
        """Take what nobody asked for. Returns it, and whether the line then fell quiet."""
        stray = self._port.read(0)
        if not stray:
            return b"", True
        seconds = min(self._settings.timeout, self._call.remaining - self._settings.timeout)
        deadline = time.monotonic() + max(_SHORTEST_DRAIN_SECONDS, seconds)
        quiet = False
        while not quiet and time.monotonic() < deadline:
            more = self._port.read(self._settings.quiet_seconds)
            stray = (stray + more)[-_MOST_BYTES:]
            quiet = not more
        self.flush_trace()
        self._trace.record("??", stray)
        self._heard, self._port.silent_since = stray, time.monotonic()
        return stray, quiet

    def keep_gap(self) -> None:
        """Let the line be silent for as long as the instrument needs between requests."""
        if self._settings.gap:
            _sleep_until(self._port.silent_since + self._settings.gap)

    def wait_until_sent(self) -> None:
        """For a command without an answer: let its last byte leave before the line changes."""
        time.sleep(max(0.0, self.sent_at - time.monotonic()) + self._settings.quiet_seconds)

    def use_baud_rate(self, baud_rate: int) -> None:
        """Go on at another rate, to look for an instrument whose rate has changed."""
        self._settings.baud_rate = baud_rate
        self._port.configure(self._settings)

    def bad_reply(self, why: str) -> BadReplyError:
        """The error for a reply that the driver cannot accept, with its bytes."""
        too_short_to_tell = len(self._request) == 1 and not self._settings.local_echo
        echo = too_short_to_tell and self._received.startswith(self._request)
        return BadReplyError(
            f"Bad reply to {show(self._request)}: {why} ({show(self._received)}). "
            + ("It starts with the request: for an adapter with echo, set LocalEcho. " * echo)
            + "Check the baud rate, the cable and its shielding."
        )

    def failure(self) -> NoReplyError | BadReplyError:
        """The error for a reply that has not come whole."""
        if self._received:
            return self.bad_reply("it is incomplete or damaged")
        address = "" if self._settings.address is None else ", the address"
        return NoReplyError(
            f"No reply on {self._settings.url} within {self._settings.timeout:g} s. "
            f"Check the instrument's power, the cable{address} and the baud rate."
        )

    @property
    def heard(self) -> bytes:
        """The latest bytes that came, asked for or not, apart from an expected echo."""
        return bytes(self._received) or self._heard

    def flush_trace(self) -> None:
        if self._traced < len(self._received):
            self._trace.record("RX", self._received[self._traced :])
            self._traced = len(self._received)
            if not self.acted:
                self._replies.note_length(self._request, self._consumed)

    def _send(self, request: bytes) -> None:
        self.flush_trace()
        self._request, self._heard = request, self.heard
        self._received.clear()
        self._consumed = self._traced = 0
        self.keep_gap()
        self._port.write(request)
        self.sent_at = max(self.sent_at, time.monotonic())
        self.sent_at += len(request) * self._settings.byte_seconds
        self._port.silent_since = self.sent_at
        self._reply_due = self.sent_at + self._settings.timeout
        self._trace.record("TX", request)
        if self._settings.local_echo:
            self._skip_echo()

    def _skip_echo(self) -> None:
        length = len(self._request)
        while len(self._received) < length and self._receive_reply(length):
            pass
        if not self._received.startswith(self._request):
            raise BadReplyError(
                f"LocalEcho is set, but {show(self._request)} came back as "
                f"{show(self._received) or 'nothing'}. Check the adapter, or unset LocalEcho."
            )
        self.flush_trace()
        del self._received[:length]
        self._traced = len(self._received)

    def _receive_reply(self, longest: int) -> bool:
        """Wait for more of the reply; False once a deadline has passed."""
        gap = self._settings.timeout / 2
        last_byte_due = self._reply_due + gap + 1.2 * longest * self._settings.byte_seconds
        due = min(
            max(self._reply_due, self._last_byte_at + gap),
            last_byte_due,
            self._call.deadline + self._settings.timeout - self._settings.reserve_seconds,
        )
        wait = due - time.monotonic()
        # One look after the deadline, because on a busy machine it may be we who are late.
        if len(self._received) > _MOST_BYTES or self._looked_at > due + gap:
            return False
        self._looked_at = due - wait
        rest = self._replies.lengths.get(self._request, 0) - len(self._received)
        if rest < 2 or self._call.has_client or not self._port.is_paced:
            return self._receive(wait)
        # Waking for each byte would take most of a server's CPU. The rest cannot come sooner.
        pause = rest * self._settings.byte_seconds
        if self._received:
            _sleep_until(min(self._looked_at + pause, due))
        elif self._call.is_brief:  # It found the line idle, so it need not see the first byte.
            _sleep_until(min(self.sent_at + self._replies.delay + pause, due))
            self._receive(0)
            self._replies.note_arrival(was_in_time=len(self._received) >= rest)
            if self._received:
                return True
        return self._receive(due - time.monotonic())

    def _receive(self, seconds: float) -> bool:
        data = self._port.read(seconds)
        if not data:
            return False
        self._last_byte_at = self._port.silent_since = time.monotonic()
        self._received += data
        expects_no_echo = len(self._request) > 1 and not self._settings.local_echo
        if (
            expects_no_echo
            and not self.may_hear_request
            and self._received.startswith(self._request)
        ):
            raise EchoError(
                f"The request {show(self._request)} came back as an echo. "
                "For a two-wire RS-485 adapter set LocalEcho; otherwise check the wiring."
            )
        return True

    def _may_become_echo(self) -> bool:
        """Whether the input may be the start of an echo, which can look like an acknowledgement."""
        is_short = len(self._received) < len(self._request)
        return is_short and not self.may_hear_request and self._request.startswith(self._received)

    def _take(self) -> bytes:
        data = bytes(self._received[self._consumed :])
        self._consumed = len(self._received)
        return data


def _sleep_until(moment: float) -> None:
    time.sleep(max(0.0, moment - time.monotonic()))
