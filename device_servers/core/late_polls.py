"""Notices when a device's polls are late for several seconds, so that Status can say so."""

_WINDOW_SECONDS = 4.0
_LATE = 1.5
"""A sample is late if it takes this many periods."""
_OVERLOADED = (
    "Values are read less often than their polling periods ask, because the line or the server "
    "is overloaded. Check LineLoad, and lengthen periods or use more servers."
)


class LatePolls:
    def __init__(self) -> None:
        self.remark = ""
        """The sentence for Status, or "" while polls are on time."""
        self._late_share = self._noted_at = 0.0
        self._renewed_at: dict[str, float] = {}

    def note_poll(self, name: str, period: float, now: float, *, was_served: bool) -> None:
        is_late = not was_served or now - self._renewed_at.get(name, now) > _LATE * period
        self._renewed_at[name] = now
        # No single poll decides, so that one lost reply or a changed period says nothing.
        weight = min((now - self._noted_at) / _WINDOW_SECONDS, 0.25)
        self._late_share += (is_late - self._late_share) * weight
        self._noted_at = now
        if not 0.25 < self._late_share < 0.5:
            self.remark = _OVERLOADED if self._late_share >= 0.5 else ""
