"""The drive's firmware generation, which shows only in the reads that it answers."""

import time
from collections.abc import Callable

from protocols.comet.frames import Selector
from protocols.errors import NotSupportedError

_OLDEST = "1.2"
_PROOFS = {"2.1": Selector.FIRMWARE, "2.2": Selector.LOWER_FACTORY_LIMIT}
"""The read by which each later generation shows itself."""
_FIRST_PROBE_SECONDS, _LONGEST_PROBE_SECONDS = 1.0, 300.0

Answers = Callable[[Selector], bool]
"""Sends a read, and tells whether the drive answered it."""


class Firmware:
    def __init__(self) -> None:
        self.generation = self._last_detected = _OLDEST
        self._probe_due, self._probe_period = 0.0, _FIRST_PROBE_SECONDS

    def has(self, generation: str) -> bool:
        return self.generation >= generation

    def require(self, generation: str) -> None:
        if not self.has(generation):
            raise NotSupportedError(
                f"This needs firmware {generation} or later; the drive has {self.generation}."
            )

    def detect(self, answers: Answers) -> None:
        self.generation, self._probe_period = _OLDEST, _FIRST_PROBE_SECONDS
        # A missing answer may be a lost one. An older drive than before takes more proof.
        for attempt in range(4):
            if attempt < 2 or not self.has(self._last_detected):
                self._probe(answers)
        self._last_detected = self.generation

    def probe_if_due(self, answers: Answers) -> None:
        """Only an answer is proof, so an older generation is tested again, ever more rarely."""
        if time.monotonic() >= self._probe_due:
            self._probe_period = min(2 * self._probe_period, _LONGEST_PROBE_SECONDS)
            self._probe(answers)

    def _probe(self, answers: Answers) -> None:
        for generation, selector in _PROOFS.items():
            if not self.has(generation):
                if not answers(selector):
                    break
                self.generation = generation
        self._probe_due = time.monotonic() + self._probe_period
