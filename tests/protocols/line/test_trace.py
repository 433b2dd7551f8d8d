from protocols.line.diagnostics import TRACE_LENGTH, Trace


def test_it_keeps_the_last_messages_whatever_their_lengths():
    trace, heard = Trace(), []
    trace.listener = heard.append
    for length in range(TRACE_LENGTH + 90):
        trace.record("RX", bytes([length % 256]) * length)
        assert trace.lines() == heard[-TRACE_LENGTH:]
    assert heard[2].endswith(" RX 02 02")
    assert heard[97].endswith(f" RX{' 61' * 96} ... (97 bytes)")
