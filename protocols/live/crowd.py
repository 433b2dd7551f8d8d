"""Keeps the background threads of a process with many instruments on one core.

Only one thread can run Python at a time. Across cores, each system call hands Python's lock to
another thread, which takes more CPU than their work. On one core, and as batch threads that do not
interrupt each other, each runs until it has to wait. Threads that serve clients are left alone.
"""

import os
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

LARGE = 80
"""From this many threads on, they are kept together."""
_SWITCH_SECONDS = 0.1
"""A thread that waits for Python's lock wakes this often. At 5 ms, that alone can fill a core."""
_MOVE_SECONDS = 10.0
_CORE_FIELD = 36
_THREADS = Path("/proc/self/task")

_members: set[int] = set()
_cores: set[int] = set()
_is_led = threading.Lock()


def join() -> None:
    """Count the calling thread in. It does nothing but on Linux."""
    _members.add(thread := threading.get_native_id())
    if _cores:
        _seat(thread)
    elif len(_members) >= LARGE and len(_living()) >= LARGE and _is_led.acquire(blocking=False):
        sys.setswitchinterval(_SWITCH_SECONDS)
        threading.Thread(target=_lead, name="choosing a core", daemon=True).start()


def _lead() -> None:
    """The kernel wakes this thread on a core that is free, and the others follow it there."""
    global _cores
    while True:
        status = (_THREADS / str(threading.get_native_id()) / "stat").read_text()
        before, _cores = _cores, {int(status.rpartition(") ")[2].split()[_CORE_FIELD])}
        living = _living()
        for thread in living if _cores != before else ():
            _seat(thread)
        time.sleep(_MOVE_SECONDS)


def _living() -> set[int]:
    """Forgets the threads that have ended, because another process may get their numbers."""
    known = _members.copy()
    living = {int(each.name) for each in _THREADS.glob("*")} & known
    _members.difference_update(known - living)
    return living


def _seat(thread: int) -> None:
    with suppress(OSError):  # It has just ended, or the system does not allow this.
        os.sched_setaffinity(thread, _cores)
        if os.sched_getscheduler(thread) == os.SCHED_OTHER:
            os.sched_setscheduler(thread, os.SCHED_BATCH, os.sched_param(0))
