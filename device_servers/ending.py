"""How our programs end: on a signal, or with an error."""

import signal
import threading

FAILED = 2
"""The exit code after an error that has been explained."""


def stop_request() -> threading.Event:
    """Set by Ctrl-C and the like, which then cannot interrupt the clean-up."""
    stop = threading.Event()
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            # From a thread: the handler may have interrupted a holder of the event's lock.
            signal.signal(
                getattr(signal, name), lambda *_: threading.Thread(target=stop.set).start()
            )
    return stop
