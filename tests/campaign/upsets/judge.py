"""Compares what clients were told with what the simulators did."""

from collections import Counter, defaultdict
from typing import NamedTuple

from tests.campaign.upsets.callers import NO_REASON, Answer
from tests.campaign.upsets.witnesses import Ramp

FALSE_DONE, FALSE_FAILURE, TWICE, LOST, MISDATED, FUTURE = WRONGS = (
    "Falsely done",
    "Falsely failed",
    "Run twice",
    "Lost",
    "Misdated",
    "In the future",
)
_UNKNOWN = ("OUTCOME_UNKNOWN", NO_REASON)
_ENDED_BADLY = ("MOVE_FAILED", "SUPERSEDED")
_DATED_WITHIN = 0.75
"""The half second that a burst's sample may wait, and the time of a block."""


class Told(NamedTuple):
    """What one client was told of the move that it asked for."""

    way: str
    value: int
    answer: Answer
    at: float
    """By the simulator's clock."""


class Findings:
    def __init__(self):
        self.values = 0
        self.verdicts = Counter()
        self.wrongs = defaultdict(list)

    def note(self, wrong, text):
        self.wrongs[wrong].append(text)

    def judge_move(self, told, runs, *, gave_way=False, is_cut_off=False):
        """`runs` are the drive's since it was asked. No two clients ask for the same value."""
        verdict = told.answer.verdict
        own = [run for run in runs if run.value == told.value]
        has_arrived = any(run.has_arrived for run in own)
        story = f"{told.way} said {verdict} of {told.value} at {told.at:.2f} s, after {runs}. "
        story += told.answer.text
        self.verdicts[verdict] += 1
        if len(own) > 1:
            self.note(TWICE, story)
        elif verdict == "DONE":
            if gave_way or not has_arrived or own[0].ended_at > told.at:
                self.note(FALSE_DONE, story)
        elif verdict in _UNKNOWN:
            if has_arrived and not (is_cut_off or gave_way):
                self.note(FALSE_FAILURE, story)
            elif verdict != NO_REASON and not is_cut_off:
                self.note(LOST, story)
        elif verdict in _ENDED_BADLY:
            if has_arrived and not gave_way:
                self.note(FALSE_FAILURE, story)
        elif own:  # Any other reason says that nothing was done.
            self.note(FALSE_FAILURE, story)

    def judge_dates(self, what, samples, *epochs):
        """Of the ramp's (temperature, time). An epoch is a time of day at the simulator's zero."""
        self.values += len(samples)
        ages = [min((Ramp.age(t, at - e) for e in epochs), key=abs) for t, at in samples]
        if wrong := [age for age in ages if abs(age) > _DATED_WITHIN]:
            worst = max(wrong, key=abs)
            self.note(
                MISDATED, f"{len(wrong)} of {what} were misdated, one by {worst:.1f} s or more"
            )

    def judge_not_after(self, what, times, now):
        self.values += len(times)
        if (ahead := max(times) - now) > 0.05:
            self.note(FUTURE, f"{what} was {ahead:.1f} s ahead of the server's clock")
