"""How our programs end: on a signal, or with an error."""

import signal
import threading

FAILED = 2
"""The exit code after an error that has been explained."""


def stop_request() -> threading.Event:
    """Set by Ctrl-C and the like, which then cannot interrupt the clean-up."""
    stop = threading.Event()
    numbers = [signal.SIGINT, signal.SIGTERM]
    # nohup ignores SIGHUP, so that the program outlives its terminal.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    for number in numbers:
        # From a thread: the handler may have interrupted a holder of the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop
