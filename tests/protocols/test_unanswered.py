import pytest

from protocols import unanswered
from protocols.errors import NoReplyError, NotSupportedError
from protocols.unanswered import Unanswered


@pytest.fixture
def clock(monkeypatch):
    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

    monkeypatch.setattr(unanswered, "time", clock := Clock())
    return clock


@pytest.mark.parametrize(
    ("options", "pauses"), [({}, (5, 15, 60, 600, 600)), ({"longest_pause": 60}, (5, 15, 60, 60))]
)
def test_a_read_that_was_given_up_is_refused_for_longer_each_time(clock, options, pauses):
    reads, cause = Unanswered(**options), NoReplyError("Silence.")
    for pause in pauses:
        reads.give_up("a", "It lacks a.", cause)
        clock.now += pause - 1
        with pytest.raises(NotSupportedError, match="It lacks a") as refusal:
            reads.require_worth_asking("a")
        assert refusal.value.__cause__ is cause
        reads.require_worth_asking("b")
        clock.now += 1
        reads.require_worth_asking("a")
    with pytest.raises(NotSupportedError):
        reads.require_worth_asking("a", may_retry=False)


def test_an_answer_clears_one_read_and_reconnecting_clears_all():
    reads = Unanswered(essential={"ping"})
    for key in "ab":
        assert [reads.count_miss(key), reads.count_miss(key)] == [1, 2]
        reads.give_up(key, "It is lacking.", None)
    reads.note_answer("a")
    assert (list(reads), reads.has_worked("a"), reads.count_miss("a")) == (["b"], True, 1)
    reads.forget()
    assert (list(reads), reads.has_worked("a"), reads.count_miss("b")) == ([], False, 1)
    assert reads.has_worked("ping")
