"""The property that every protocol's parser must have."""

import itertools

from hypothesis import given
from hypothesis import strategies as st


def check_parser(make_parser, good):
    """`good` maps whole frames, as bytes, to what the parser makes of them.

    Any bytes, split anywhere, give the same frames in bounded memory, and the next good frame
    is found: at the latest the second, as noise may swallow the start of the first.
    """
    frames = st.sampled_from(sorted(good))
    damaged = st.tuples(frames, st.integers(0, 40), st.binary(max_size=2), st.integers(0, 2)).map(
        lambda d: d[0][: d[1]] + d[2] + d[0][d[1] + d[3] :]
    )
    noise = st.lists(st.one_of(st.binary(max_size=40), frames, damaged), max_size=8).map(b"".join)

    def parse(chunks):
        parser, found = make_parser(), []
        for chunk in chunks:
            parser.feed(chunk)
            found += iter(parser.next_frame, None)
            assert len(parser.pending) < parser.longest
        return found + list(iter(lambda: parser.next_frame(ended=True), None))

    @given(noise, frames, st.lists(st.integers(0, 400)))
    def check(before, frame, cuts):
        stream = before + frame + frame
        edges = [0, *sorted(cuts), len(stream)]
        found = parse(stream[start:end] for start, end in itertools.pairwise(edges))
        assert found == parse([stream])
        assert found[-1] == good[frame]

    for frame, meaning in good.items():
        assert parse(bytes([byte]) for byte in frame) == [meaning]
    check()
