"""A check of `settings` that holds for a Tango device and for an IOC alike."""

from device_servers.registry import INSTRUMENTS
from protocols.parameter import Kind
from tests.profiles import profile_of
from tests.support.commands import cli


def section_and_flags(class_name):
    """Where a snapshot has the profile's setting, and what `restore` needs to write it."""
    exposed = INSTRUMENTS[class_name].catalog.attributes[profile_of(class_name).setting]
    if exposed.parameter.kind is Kind.CALIBRATION:
        return "calibration", ["--write", "--calibration"]
    return "settings", ["--write"]


def check_snapshot_from_a_port(class_name, port, target, truth, file):
    """`port` has another unit than `target`, whose true values `truth` gives."""
    profile, source = profile_of(class_name), f"{class_name}@{port}"
    name, (first, second, *_) = profile.setting, profile.setting_values
    cli("set", source, name, first, "--yes")
    cli("settings", "save", source, file)
    cli("set", target, name, second, "--yes")
    assert f"{name}: " in cli("settings", "diff", target, file, status=1)
    _, flags = section_and_flags(class_name)
    assert f"Wrote {name}." in cli("settings", "restore", target, file, *flags)
    assert truth(name) == first
