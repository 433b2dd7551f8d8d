import pytest

from protocols.fetura.timing import Seen, Timing


def knowing(*moves):
    timing = Timing()
    timing.moves.extend(Seen(*each) for each in moves)
    return timing


@pytest.mark.parametrize("distance", [9, 31])
def test_nothing_is_guessed_beyond_the_moves_seen(distance):
    assert knowing((10, 0.1, 0.13), (30, 0.3, 0.33)).best_moment(distance) is None


def test_wide_bounds_are_narrowed():
    assert 0.2 < knowing((10, 0.1, 0.13), (30, 0.3, 0.33)).best_moment(20) < 0.23


def test_close_bounds_are_trusted():
    assert 0.105 < knowing((10, 0.1, 0.13), (10, 0.08, 0.105)).best_moment(10) < 0.11


def test_a_lens_that_has_become_slower_is_not_asked_too_early():
    assert knowing((10, 0.1, 0.105), (10, 0.2, 0.23)).best_moment(10) > 0.2
