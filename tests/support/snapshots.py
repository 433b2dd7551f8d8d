"""A check of `settings` that holds for a Tango device and for an IOC alike."""

from tests.profiles import profile_of
from tests.support.commands import cli


def check_snapshot_from_a_port(class_name, port, target, truth, file):
    """`port` has another unit than `target`, whose true values `truth` gives."""
    profile, source = profile_of(class_name), f"{class_name}@{port}"
    name, (first, second, *_) = profile.setting, profile.setting_values
    cli("set", source, name, first, "--yes")
    cli("settings", "save", source, file)
    cli("set", target, name, second, "--yes")
    assert f"{name}: " in cli("settings", "diff", target, file, status=1)
    assert f"Wrote {name}." in cli("settings", "restore", target, file, "--write")
    assert truth(name) == first
