"""Makes it cheap for a control system's threads to call Python again and again."""

import ctypes
import threading

_HOLDS_GIL = 0
"""PyGILState_LOCKED."""
_thread = threading.local()


def adopt_thread() -> bool:
    """Returns whether this thread is new. One that ends before the process needs `release_thread`.

    Python maps and unmaps memory for each call from a foreign thread, and a poll or a put makes
    several. A claim on the thread's state makes it keep that memory.
    """
    if hasattr(_thread, "is_kept"):
        return False
    _thread.is_kept = True
    ctypes.pythonapi.PyGILState_Ensure()
    return True


def release_thread() -> None:
    ctypes.pythonapi.PyGILState_Release(_HOLDS_GIL)
