"""Every file in tests/recordings is a test: the recorded bytes must give the recorded values."""

import pytest

from device_servers.tools.recording import read_recording
from tests.support.recordings import FOLDER, SIMULATED, differences

FILES = sorted(path for path in FOLDER.rglob("[!.]*") if path.is_file())


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_the_driver_reads_what_was_recorded(path):
    recording = read_recording(path)
    found = differences(recording)
    if found and recording.source == SIMULATED:
        found.append("If the driver was meant to change so, run `make recordings`.")
    assert not found, "\n".join(found)
