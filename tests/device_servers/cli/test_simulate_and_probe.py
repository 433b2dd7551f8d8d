import tomllib

import pytest

from device_servers.lab.reader import read_lab
from device_servers.registry import INSTRUMENTS
from protocols.errors import LinkError
from protocols.fetura import Fetura
from protocols.simulation import Host, Outage
from tests.support import wait_until
from tests.support.commands import background, cli
from tests.support.subject import every_class


def entries(output):
    blocks = [block for block in output.split("\n\n") if block.startswith("[devices")]
    return [each for block in blocks for each in tomllib.loads(block)["devices"].values()]


def test_simulate_prints_a_port_and_has_the_outages_asked_for():
    options = "--tcp", 0, "--outage", "hang-up", "--outage-after", 1, "--outage-for", 0.5
    with background("simulate", "feturazoom", *options) as simulator:
        lens = Fetura(simulator.stdout.readline().strip())

        def answers():
            try:
                return lens.zoom_time == 5
            except LinkError:
                return False

        wait_until(answers)
        wait_until(lambda: not answers())
        wait_until(answers)
        lens.close()
        simulator.terminate()
        assert simulator.wait(10) == 0


def test_simulate_serves_a_bus_that_probe_finds():
    options = "--address", 2, "--address", 4, "--baud-rate", 57600
    with background("simulate", "ThermoMeterCT", *options) as simulator:
        port = simulator.stdout.readline().strip()
        found = entries(cli("probe", "ThermoMeterCT", port, "--address", "2-4"))
    assert [each["properties"] for each in found] == [
        {"Port": port, "BaudRate": 57600, "Address": address} for address in (2, 4)
    ]


@every_class
def test_probe_reads_everything_and_changes_nothing(class_name, tmp_path):
    simulator = INSTRUMENTS[class_name].new_simulator()
    address = ["--address", 5] if class_name.startswith("Digitel") else []
    with Host(simulator) as host:
        output = cli("probe", class_name, host.url, "--all", "--trace", *address)
    catalog = INSTRUMENTS[class_name].catalog
    assert [each.name for each in catalog.from_instrument if f"  {each.name} " not in output] == []
    assert " TX " in output
    assert not simulator.actions
    assert not simulator.violations

    lab = tmp_path / "lab.toml"
    lab.write_text(f'server = "{class_name}/a"\n' + output[output.index("[devices") :])
    assert read_lab(lab).devices[0].properties["Port"] == [host.url]


def test_probe_lists_a_failed_value_with_its_bytes():
    simulator = INSTRUMENTS["FeturaZoom"].new_simulator(baud_rate=38400)
    registers = simulator._registers
    simulator._registers = lambda: {k: v for k, v in registers().items() if k != 0x03CD}
    with Host(simulator) as host:
        output = cli("probe", "FeturaZoom", host.url, "--all", status=2)
    assert "at 38400 baud" in output
    assert "FAILED ZoomTime: TIMEOUT" in output
    assert "TX 08 00 10 B0 04 00 11 03 CD AD" in output
    assert output.count("FAILED") == 1


def test_probe_says_what_to_check():
    with Host(INSTRUMENTS["FeturaZoom"].new_simulator(), tcp_port=0) as host:
        host.begin(Outage.SILENCE)
        assert "terminal server has the instrument's baud rate and 8N2" in cli(
            "probe", "FeturaZoom", host.url, status=2
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("simulate", "Fetura"), "Did you mean FeturaZoom?"),
        (("simulate", "FeturaZoom", "--address", 1), "has no address"),
        (("simulate", "ThermoMeterCT", "--address", 80), "1 to 79"),
        (("simulate", "FeturaZoom", "--baud-rate", 1), "9600, 19200"),
        (("simulate", "CometCapacitor", "--option", "firmware=9"), "firmware"),
        (("simulate", "DigitelSPCe", "--option", "dialect=morse"), "dialect"),
        (("simulate", "HitachiKPF", "--option", "model=X"), "KP-F30"),
        (("probe", "FeturaZoom", "loop://"), "Allowed: a device path"),
        (("probe", "FeturaZoom", "/dev/null/none"), "Cannot open"),
        (("probe", "HitachiKPF", "/dev/null", "--property", "Modle=x"), "Did you mean Model?"),
        (("probe", "ThermoMeterCT", "/dev/null", "--address", "9-1"), "not an address"),
    ],
)
def test_bad_arguments_get_one_line(arguments, message):
    output = cli(*arguments, status=2)
    assert message in output
    assert output.count("\n") == 1
