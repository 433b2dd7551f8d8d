"""A time of day for one process, which can be stepped. The monotonic clock is left alone."""

from pathlib import Path

# libfaketime 0.9.10 fails the absolute sleep on the monotonic clock that Python's sleep makes.
_RELATIVE_SLEEP = """\
import select, time
time.sleep = lambda seconds: select.select([], [], [], seconds) and None
"""


def library():
    return next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)


class Clock:
    def __init__(self, folder, offset):
        assert library(), "Steps of the clock need Debian's package libfaketime."
        self._folder = folder
        (folder / "sitecustomize.py").write_text(_RELATIVE_SLEEP)
        self.step_to(offset)

    def environment(self, tree):
        return {
            "LD_PRELOAD": str(library()),
            "FAKETIME_TIMESTAMP_FILE": str(self._folder / "offset"),
            "FAKETIME_NO_CACHE": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "FAKETIME_FORCE_MONOTONIC_FIX": "0",
            "PYTHONPATH": f"{tree}:{self._folder}",
        }

    def step_to(self, offset):
        """Seconds ahead of the true time."""
        self.offset = offset
        (draft := self._folder / "draft").write_text(f"{offset:+d}\n")
        draft.replace(self._folder / "offset")
