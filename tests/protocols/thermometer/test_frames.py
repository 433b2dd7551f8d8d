import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols.thermometer import frames

SYNC = b"\xaa\xaa"
awkward_byte = st.one_of(st.sampled_from([0xAA, 0xAA, 0x00, 0x2E]), st.integers(0, 255))
word = st.tuples(awkward_byte.filter(lambda high: high != 0xAA), awkward_byte).map(bytes)


@st.composite
def bursts(draw):
    count = draw(st.integers(1, 8))
    sample = st.lists(word, min_size=count, max_size=count).map(b"".join)
    return count, draw(st.lists(sample, min_size=4, max_size=8))


def stream_of(samples):
    """With the start of one more frame, which vouches for the last."""
    return b"".join(SYNC + sample for sample in samples) + SYNC + b"\x04"


def parse(count, stream, cuts=()):
    parser, found = frames.burst_parser(count), []
    for start, end in itertools.pairwise([0, *sorted(cuts), len(stream) + 1000]):
        parser.feed(stream[start:end])
        found += iter(parser.next_frame, None)
        assert len(parser.pending) < parser.longest
    return found


def is_subsequence(found, samples):
    remaining = iter(samples)
    return all(each in remaining for each in found)


@given(bursts(), st.lists(st.integers(0, 150)))
def test_framing_holds_for_any_data_wherever_we_join(burst, cuts):
    count, samples = burst
    assert parse(count, stream_of(samples), cuts) == samples
    for joined_at in range(1, 2 + 2 * count):
        assert parse(count, stream_of(samples)[joined_at:], cuts) == samples[1:]


@given(bursts(), awkward_byte)
def test_a_lost_or_extra_byte_costs_two_samples_at_most_and_makes_up_none(burst, extra):
    count, samples = burst
    stream = stream_of(samples)
    for at in range(len(stream) - 3):
        for damaged in (stream[:at] + stream[at + 1 :], stream[:at] + bytes([extra]) + stream[at:]):
            found = parse(count, damaged)
            assert is_subsequence(found, samples)
            assert len(found) >= len(samples) - 2


@given(bursts(), st.lists(awkward_byte, max_size=200).map(bytes), st.lists(st.integers(0, 300)))
def test_frames_are_found_after_any_noise(burst, noise, cuts):
    count, samples = burst
    stream = noise + stream_of(samples)
    assert parse(count, stream, cuts) == parse(count, stream)
    assert parse(count, stream)[-len(samples) :] == samples


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("2E 02 04 D3 04 4C", (0x04D3, 0x044C)),
        ("2E 02 04 2E 02 4C", (0x042E, 0x024C)),
        ("2E 02 04 D3 04 4C 2E 02 04 D4 04 4D", (0x04D4, 0x044D)),
        ("2E 02 04 D3 04", None),
        ("02 04 D3 04 4C 2E", None),
        ("2E 02 04 D3 2E 02 04 D3 2E 02 04 D3", None),
        ("", None),
    ],
)
def test_timed_line_mode_takes_only_whole_frames(data, words):
    assert frames.timed_line_words(bytes.fromhex(data), 2) == words


@pytest.mark.parametrize(
    ("data", "burst", "timed"),
    [
        ("D3 AA AA 04 D3 AA AA 04 D3 AA AA 04", True, False),
        ("2E 02 04 D3 04 4C", False, True),
        ("4C" + " 2E 02 04 D3 04 4C" * 3, False, True),
        ("04 D3", False, False),
        ("AA" * 40, False, False),
        (bytes(range(256)).hex(), False, False),
    ],
)
def test_a_stream_is_told_from_other_stray_bytes(data, burst, timed):
    stray = bytes.fromhex(data)
    assert (frames.shows_burst(stray), frames.shows_timed_line_mode(stray)) == (burst, timed)
