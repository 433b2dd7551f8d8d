"""The state file."""

import os

import pytest

from device_servers.epics.plan import DevicePlan
from device_servers.epics.state import StateFile
from protocols.catalog import Catalog
from protocols.errors import ConfigurationError
from protocols.thermometer import ThermoMeter

FORMAT_1 = '{"format": 1, "options": {"baud_rate": {"value": ["38400"], "configured": []}}}'


def opened(folder, **options):
    return StateFile(folder, DevicePlan("Lab/Oven/1", "", Catalog.of("", ThermoMeter), options, {}))


def test_format_1_opens(tmp_path):
    (tmp_path / "lab%oven%1.json").write_text(FORMAT_1)
    assert opened(tmp_path, address=["5"]).options == {"address": ["5"], "baud_rate": ["38400"]}


def test_a_later_change_in_the_labs_file_wins_for_good(tmp_path):
    opened(tmp_path, address=["5"]).store({"address": 7, "baud_rate": 19200})
    assert opened(tmp_path, address=["5"]).options["address"] == ["7"]
    edited = opened(tmp_path, address=["9"])
    assert edited.options == {"address": ["9"], "baud_rate": ["19200"]}
    edited.store({})  # As each start does.
    assert opened(tmp_path, address=["5"]).options["address"] == ["5"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "damaged"),
        ("[]", "damaged"),
        (FORMAT_1[:40], "damaged"),
        ('{"format": 1, "options": {"baud_rate": 5}}', "damaged"),
        (FORMAT_1.replace("38400", "7"), "baud_rate cannot be '7'"),
        (FORMAT_1.replace(": 1", ": 2"), "format 1 only"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_and_kept(tmp_path, content, words):
    file = tmp_path / "lab%oven%1.json"
    file.write_text(content)
    with pytest.raises(ConfigurationError, match=words):
        opened(tmp_path)
    assert file.read_text() == content


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    state = opened(tmp_path)
    state.store({"baud_rate": 19200})
    monkeypatch.setattr(os, "fsync", fail)
    state.store({"baud_rate": 38400})
    assert "No space left" in state.trouble
    assert opened(tmp_path).options == {"baud_rate": ["19200"]}
    assert list(tmp_path.iterdir()) == [state.path]
