from protocols.fetura import frames
from protocols.fetura.frames import Reply, Signal
from tests.support.parsers import check_parser


def test_parser_survives_any_bytes():
    good = {
        "4F": Signal.ACKNOWLEDGED,
        "0D": Signal.IN_SYNC,
        "08 00 11 D4 01 03 EC 00 01 DE": Signal.MOVE_ENDED,
        "0A 00 11 B4 04 00 10 03 C8 00 4F FD": Reply(0x03C8, 0x4F, wide=False),
        "0C 00 11 B4 05 00 10 03 B4 00 05 00 01 A3": Reply(0x03B4, 0x10005, wide=True),
    }
    check_parser(frames.parser, {bytes.fromhex(text): frame for text, frame in good.items()})
