"""Each case is a process of its own, because a crowd lasts as long as its process."""

import json
import os
import subprocess
import sys

import pytest

from protocols.live import crowd

PROGRAM = """
import json, os, sys, threading, time
from protocols.live import crowd

def seat(thread):
    return [len(os.sched_getaffinity(thread)), os.sched_getscheduler(thread) == os.SCHED_BATCH]

def member(joined, stays):
    crowd.join()
    joined.set()
    if stays:
        threading.Event().wait()

def start(stays):
    joined = threading.Event()
    thread = threading.Thread(target=member, args=(joined, stays), daemon=True)
    thread.start()
    joined.wait()
    while not stays and os.path.exists(f"/proc/self/task/{thread.native_id}"):
        time.sleep(0.001)
    return thread.native_id

staying, leaving = map(int, sys.argv[1:])
for _ in range(leaving):
    start(False)
members = [start(True) for _ in range(staying)]
if threading.active_count() > staying + 1:  # One more has been started to seat them.
    while not all(seat(each)[1] for each in members):
        time.sleep(0.01)
members.append(start(True))
print(json.dumps([sorted({tuple(seat(each)) for each in members}), seat(0)]))
"""
FREE, SEATED = [len(os.sched_getaffinity(0)), False], [1, True]


@pytest.mark.parametrize(
    ("staying", "leaving", "seat"),
    [(crowd.LARGE - 2, 0, FREE), (5, 2 * crowd.LARGE, FREE), (crowd.LARGE, 0, SEATED)],
)
def test_only_many_living_threads_share_a_core_and_others_stay_free(staying, leaving, seat):
    command = [sys.executable, "-c", PROGRAM, str(staying), str(leaving)]
    assert json.loads(subprocess.check_output(command, timeout=60)) == [[seat], FREE]
