"""The supplies of one controller, in a lab's file and in a server."""

import pytest
from tango import AttrQuality

from device_servers.lab.line_load import load_warnings
from device_servers.lab.reader import read_lab
from tests.profiles.qpc import steady
from tests.support import fresh, wait_for_state
from tests.support.blocks import take_blocks
from tests.support.commands import cli

(TWO,) = take_blocks("docs/instruments/DigitelQPC.md", "toml")
take_blocks("docs/instruments/DigitelQPC.md", "python")  # test_reference.py runs it.


def test_a_labs_file_takes_each_supply_once(tmp_path):
    file = tmp_path / "lab.toml"
    file.write_text(TWO)
    assert "ring/pump/2" in cli("register", file, "--dsconfig")
    file.write_text(TWO.replace("Supply = 2", "Supply = 1"))
    assert "both are Supply 1" in cli("register", file, "--dsconfig", status=2)


def test_the_default_polling_of_four_supplies_fits_on_ethernet(tmp_path):
    (file := tmp_path / "lab.toml").write_text(TWO)
    device = read_lab(file).devices[0]
    default = {name: each.poll_ms for name, each in device.catalog.by_lower_name.items()}
    assert load_warnings([(device, default)] * 4) == []
    (warning,) = load_warnings([(device, default | {"pressure": 2000})] * 4)
    assert "about 104%" in warning


@pytest.mark.slow
def test_four_devices_share_an_ethernet_port(lab):
    controller = steady(dialect="telnet")
    host = lab.host(controller, tcp=True)
    for supply in controller.supplies:
        lab.add("DigitelQPC", Port=host.url, Dialect="telnet", Supply=supply)
    pumps = lab.start()
    for pump in pumps:
        wait_for_state(pump, "ON", 30)
    pumps[2].Off()
    with host.operating():
        controller.supplies[4].trip()
    wait_for_state(pumps[3], "FAULT", 15)
    assert [pump.state().name for pump in pumps] == ["ON", "ON", "OFF", "FAULT"]
    readings = [fresh(pump, "Pressure") for pump in pumps]
    assert [each.value for each in readings[:2]] == [4e-9, 8e-9]
    assert [each.quality for each in readings[2:]] == [AttrQuality.ATTR_INVALID] * 2
    assert list(controller.actions) == [("high voltage 3", False)]
