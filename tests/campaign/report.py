"""What the campaign requires, and its table."""

from collections.abc import Callable
from dataclasses import dataclass, field

from tests.campaign.clients import Tally
from tests.support.runs import Resources

CLIENT_SECONDS = 3.0
SHORT_OUTAGE, LONG_OUTAGE = 1.5, 20.0
RECOVERY_SECONDS = {SHORT_OUTAGE: 2.0, LONG_OUTAGE: 5.0}
_MOST_ERRORS = 0.01
_MOST_GROWTH = Resources(threads=3, descriptors=3, megabytes=5.0)
_NO_GROWTH = Resources(0, 0, 0.0)


@dataclass
class Result:
    class_name: str
    tally: Tally
    recovery: dict[float, tuple[float, str]] = field(default_factory=dict)
    """By length of outage: the slowest recovery, and from what."""
    growth: Resources = _NO_GROWTH
    """From a tenth of the run to its end."""

    def note_recovery(self, length: float, recovery: tuple[float, str]) -> None:
        self.recovery[length] = max(self.recovery.get(length, recovery), recovery)

    def add(self, other: "Result") -> None:
        """Add up the counts of another server, and keep the worse of all else."""
        self.tally.add(other.tally)
        self.growth = Resources(*map(max, self.growth, other.growth))
        for length, recovery in other.recovery.items():
            self.note_recovery(length, recovery)

    @property
    def error_share(self) -> float:
        return self.tally.errors.total() / self.tally.counts["calls"]

    @property
    def misses(self) -> list[str]:
        tally = self.tally
        checks = {
            f"wrong values: {tally.wrong[:5]}": bool(tally.wrong),
            f"moves falsely reported done: {tally.falsely_done[:5]}": bool(tally.falsely_done),
            f"events back in time: {tally.backward[:5]}": bool(tally.backward),
            f"too many errors: {dict(tally.errors)}": self.error_share >= _MOST_ERRORS,
            "repeated actions": tally.counts["repeated"] > 0,
            "a call outlasted the client": tally.longest_call >= CLIENT_SECONDS,
            "threads, descriptors or memory grew": self.growth.exceeds(_MOST_GROWTH),
        } | {
            f"slow recovery from {outage}": seconds > RECOVERY_SECONDS[length]
            for length, (seconds, outage) in self.recovery.items()
        }
        return [f"{self.class_name}: {text}" for text, missed in checks.items() if missed]


def table(results: list[Result]) -> str:
    def count(name: str) -> Callable[[Result], int]:
        return lambda result: result.tally.counts[name]

    def recovery(length: float) -> Callable[[Result], str]:
        return lambda r: "{:.1f} s ({})".format(*r.recovery[length]) if r.recovery else "not tried"

    def failed_actions(result: Result) -> str:
        errors = result.tally.errors
        failed = sum(errors[kind] for kind in errors if not kind.startswith("read "))
        return f"{failed} of {result.tally.counts['actions']}"

    rows: dict[str, Callable[[Result], object]] = {
        "Exchanges": count("exchanges"),
        "Faults injected": count("faults"),
        "Client calls": count("calls"),
        "Calls that ended in an error": lambda r: f"{r.tally.errors.total()} ({r.error_share:.2%})",
        "Writes and commands that ended in an error": failed_actions,
        "Reads refused during a move or burst, counted apart": count("refused"),
        "Moves": count("moves"),
        "Bursts": count("bursts"),
        "Events": count("events"),
        "Wrong values": lambda r: len(r.tally.wrong),
        "Repeated actions": count("repeated"),
        "Moves falsely reported done": lambda r: len(r.tally.falsely_done),
        "Events that went back in time": lambda r: len(r.tally.backward),
        "Longest call": lambda r: f"{r.tally.longest_call:.2f} s",
        "Slowest recovery, short outage": recovery(SHORT_OUTAGE),
        "Slowest recovery, long outage": recovery(LONG_OUTAGE),
        "Growth: threads, descriptors, MB": lambda r: r.growth,
    }
    lines = [["", *(result.class_name for result in results)], ["---"] * (len(results) + 1)]
    lines += [[title, *(str(cell(r)) for r in results)] for title, cell in rows.items()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
