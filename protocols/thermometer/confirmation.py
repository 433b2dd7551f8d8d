"""The rule by which a value without a checksum is believed: it must be near the one before."""

from collections.abc import Callable, Sequence

from protocols.line import LinkSettings, Wire

MOST_ASKS = 5
_NEAR_COUNTS = 10
"""1 K."""
_LEAP_COUNTS = 100
"""10 K. A temperature whose two bytes have changed places is right, or at least 25 K off."""


class Unconfirmed(int):
    """A raw value that the replies before it do not bear out."""


class History:
    """What one value has been lately. A temperature `drifts`; any other must repeat exactly."""

    def __init__(self, *, drifts: bool) -> None:
        self._near, self._leap = (_NEAR_COUNTS, _LEAP_COUNTS) if drifts else (0, 0)
        self.confirmed: int | None = None
        self._latest: int | None = None
        self._in_a_row = 0

    def is_leap(self, raw: int) -> bool:
        return self.confirmed is not None and abs(raw - self.confirmed) > self._leap

    def judge(self, raw: int) -> int:
        """Take in the next reply, and return it as it is or as `Unconfirmed`."""
        is_near = self._latest is not None and abs(raw - self._latest) <= self._near
        self._latest, self._in_a_row = raw, self._in_a_row + 1 if is_near else 1
        # On a noisy line the same bit flips twice in a row now and then.
        if self._in_a_row < (3 if self.is_leap(raw) else 2):
            return Unconfirmed(raw)
        self.confirmed = raw
        return raw

    def restart(self, known: int | None = None) -> None:
        self.confirmed = self._latest = known
        self._in_a_row = 1


def confirm(
    wire: Wire,
    ask: Callable[[], Sequence[int]],
    histories: Sequence[History],
    settings: LinkSettings,
    most_asks: int = MOST_ASKS,
) -> list[int]:
    """Ask until each value of the reply is confirmed. The result is always the newest reply.

    One inserted byte shifts all later replies alike, so they would confirm each other. That looks
    like a leap, and leaves a byte over, for which we then listen.
    """
    known = [history.confirmed for history in histories]
    is_first, has_leapt = None in known, False
    for _ in range(most_asks):
        pairs = list(zip(histories, ask(), strict=True))
        has_leapt |= any(history.is_leap(raw) for history, raw in pairs)
        values = [history.judge(raw) for history, raw in pairs]
        if not any(isinstance(value, Unconfirmed) for value in values):
            break
    silence = 2 * settings.byte_seconds + has_leapt * settings.quiet_seconds
    if (is_first or has_leapt) and wire.listen(silence):
        for history, before in zip(histories, known, strict=True):
            history.restart(before)  # So that the same shift is a leap in the next try too.
        raise wire.bad_reply("it is too long")
    return values
