import json
import tomllib

import pytest

from device_servers.registry import INSTRUMENTS
from protocols.simulation import Host
from tests.released.pins import SECOND
from tests.released.tango_system import PACKAGES
from tests.support.commands import cli
from tests.support.snapshots import check_snapshot_from_a_port
from tests.support.subject import every_class


@pytest.fixture(scope="module")
def rigs(module_ioc):
    rigs = {name: module_ioc.add(name, keys={"description": "S\xfcd"}) for name in INSTRUMENTS}
    module_ioc.start()
    return rigs


@every_class
def test_a_snapshot_from_a_port_restores_through_an_ioc(rigs, class_name, tmp_path):
    rig, file, again = rigs[class_name], tmp_path / "port.toml", tmp_path / "ioc.toml"
    target = f"pva://{rig.prefix}"
    with Host(rig.profile.simulator()) as host:
        check_snapshot_from_a_port(class_name, host.url, target, rig.truth, file)
    cli("settings", "save", target, again)
    first, second = (tomllib.loads(each.read_text()) for each in (file, again))
    assert repr(second) == repr(first | {key: second[key] for key in ("device", "saved")})

    if class_name in PACKAGES:  # That release had the class.
        released = SECOND.data / "snapshots" / f"{class_name}.toml"
        flags = "--write", "--calibration"
        assert "All read back" in cli("settings", "restore", target, released, *flags)


def test_describe_has_the_description_and_what_is_refused(rigs):
    described = json.loads(rigs["DigitelSPCe"].pva["Describe"])
    assert described["description"] == "S\xfcd"
    assert "AllowServiceCommands" in described["refused"]["Gateway"]
