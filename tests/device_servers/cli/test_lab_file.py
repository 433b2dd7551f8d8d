import json
from pathlib import Path

import pytest

from tests.support.commands import cli

EXAMPLE = (Path(__file__).parents[3] / "deploy" / "lab.toml").read_text()


@pytest.fixture
def check(tmp_path):
    def run(content, status=0):
        file = tmp_path / "lab.toml"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return cli("register", file, "--dsconfig", status=status)

    return run


@pytest.mark.parametrize(
    "content",
    [
        EXAMPLE.encode("utf-8-sig"),
        EXAMPLE.encode("utf-16"),
        EXAMPLE.encode("utf-16-be"),
        EXAMPLE.replace("\n", "\r\n"),
        f"# {'.' * 80}\n{EXAMPLE}",
        f"# Ofen, 900 °C, für Jürgen\n{EXAMPLE}".encode("cp1252"),
        EXAMPLE.replace("ThermoMeterCT", "thermometerct")
        .replace("Port", "PORT")
        .replace("ObjectTemperature", "objecttemperature")
        .replace("SerialInstruments", "serialinstruments"),
        EXAMPLE.replace("= 100", '= "100"').replace("= 5", '= " 5"').replace("= 900", '= "900"'),
        EXAMPLE.replace(" }", ",\n# x\n}").replace("{ ", "{ # }\n").replace(", A", ", # it's {\nA"),
    ],
    ids=[
        "bom",
        "utf-16",
        "utf-16 unmarked",
        "crlf",
        "dots",
        "code page",
        "letter case",
        "quoted numbers",
        "split tables",
    ],
)
def test_files_as_people_save_them(check, content):
    assert check(content) == check(EXAMPLE)


def test_dsconfig_form(check):
    content, _ = json.JSONDecoder().raw_decode(check(EXAMPLE))
    device = content["servers"]["SerialInstruments"]["lab"]["ThermoMeterCT"][
        "lab/furnace/pyrometer"
    ]
    assert device["alias"] == "furnace_temperature"
    assert device["properties"]["Address"] == ["5"]
    assert device["properties"]["polled_attr"] == [
        "objecttemperature",
        "100",
        "headtemperature",
        "3000",
    ]
    assert device["attribute_properties"]["ObjectTemperature"]["max_alarm"] == ["900"]


def test_a_device_overrides_its_classes_defaults_key_by_key(check):
    text = """
        [defaults.digitelspce]
        server = "DigitelSPCe/ring"
        properties = { Port = "moxa-3:4003", Timeout = 0.5 }
        attributes.Pressure = { max_warning = 1e-6, max_alarm = 1e-4 }
        [devices]
        "a/b/1" = { class = "DigitelSPCe", properties = { Address = 1, timeout = 1 } }
        [devices."a/b/2"]
        class = "DigitelSPCe"
        properties.Address = 2
        attributes.pressure = { max_alarm = 1 }
    """
    first, second = json.loads(check(text))["servers"]["DigitelSPCe"]["ring"][
        "DigitelSPCe"
    ].values()
    assert first["properties"] == {"Port": ["moxa-3:4003"], "Timeout": ["1"], "Address": ["1"]}
    assert second["properties"]["Timeout"] == ["0.5"]
    assert first["attribute_properties"]["Pressure"]["max_alarm"] == ["0.0001"]
    assert second["attribute_properties"]["Pressure"] == {
        "max_warning": ["1e-06"],
        "max_alarm": ["1"],
    }
    (mistake,) = check(text.replace("0.5", "50"), status=2).splitlines()
    assert "defaults.DigitelSPCe: properties.Timeout" in mistake
    assert "must be below max_alarm" in check(text.replace("alarm = 1 ", "alarm = 0 "), status=2)


def test_every_mistake_at_once(check):
    output = check(
        """
        server = "SerialInstruments/lab"
        servers."SerialInstruments/lba".level = -1
        [devices."a/b/1"]
        class = "ThermoMeter"
        [devices."a/b/2"]
        class = "ThermoMeterCT"
        server = "FeturaZoom/x"
        poling = {}
        properties = { Prot = "/dev/x", Address = 80, BaudRate = true }
        polling = { ObjectTemp = 100, HeadTemperature = 2, BoxTemperature = 1.5 }
        attributes.Emissivity = { min_alarm = 0.9, max_alarm = 0.2, abs_change = 0, maxalarm = 1 }
        [devices."a/b"]
        class = "FeturaZoom"
        properties = { Port = "/dev/y", PORT = "/dev/z" }
        attributes = { ZoomPosition.max_alarm = 1.5, Joystick.max_alarm = 1 }
        """,
        status=2,
    )
    expected = [
        "a/b/1: class: There is no class 'ThermoMeter'. Did you mean ThermoMeterCT?",
        "a/b/2: There is no key 'poling'. Did you mean polling?",
        "a/b/2: server: FeturaZoom does not serve ThermoMeterCT.",
        "a/b/2: properties: There is no property 'Prot'. Did you mean Port?",
        "a/b/2: properties.Port: Port is not set.",
        "a/b/2: properties.BaudRate: BaudRate cannot be 'true'.",
        "a/b/2: properties.Address: Address cannot be '80'.",
        "a/b/2: polling: There is no attribute 'ObjectTemp'. Did you mean ObjectTemperature?",
        "a/b/2: polling.HeadTemperature: The shortest period is 5 ms",
        "a/b/2: polling.BoxTemperature: The period in ms cannot be '1.5'.",
        "a/b/2: attributes.Emissivity: There is no key 'maxalarm'. Did you mean max_alarm?",
        "a/b/2: attributes.Emissivity.abs_change: 0 is not a number above 0.",
        "a/b/2: attributes.Emissivity: min_alarm (0.9) must be below max_alarm (0.2).",
        "a/b: 'a/b' is not a device name",
        "a/b: properties: Port is given twice",
        "a/b: attributes.ZoomPosition.max_alarm: 1.5 is not a whole number.",
        "a/b: attributes.Joystick.max_alarm: Joystick is not a number",
        "Did you mean SerialInstruments/lab?",
        "SerialInstruments/lba: level: The level cannot be '-1'.",
    ]
    assert [text for text in expected if text not in output] == []
    assert output.count("\n") == len(expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "There is no device"),
        ("format = 2", "reads format 1"),
        ("devices = 3", "must be a table"),
        ("#" * (1 << 20) + "\n", "limit of 1 MiB"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("[devices.a/b/c]", "needs quotes"),
        ("a = {\nb = 1,\n}\nc = {\nd = 1\ne = 2 }", "line 4, column 13). The table that begins"),
        (EXAMPLE.replace("socket://moxa-3:4003", "COM3:9600"), "Port cannot be 'COM3:9600'"),
        (EXAMPLE.replace("socket://moxa-3:4003", "MOXA-3:4001"), "share socket://moxa-3:4001"),
        (EXAMPLE + 'description = "\\u001b[2J"', "printable"),
        (EXAMPLE + "[defaults.DigitelSPC]", "Did you mean DigitelSPCe?"),
        ("server = \u201cx\u201d", "typographic"),
        (b"\xff\xfea", "not text"),
        (EXAMPLE.replace("0.52", "0,52"), "decimal point"),
        (EXAMPLE.replace("0.52", '"0,52"'), "decimal point"),
        (EXAMPLE.replace("= 850", '= "850,5"'), "decimal point"),
        (EXAMPLE.replace("Address = 5", "Address = 05"), "without a leading zero"),
        (EXAMPLE.replace("Address = 5", "ReadOnly = True"), "in lower case"),
        ("properties.Port = /dev/ttyUSB0", "Text needs quotes"),
        ('# Jive\nFeturaZoom/lab/DEVICE/FeturaZoom: "a/b/c"\na/b/c->Port: COM3', "Jive exports"),
        ('alias = "\u8868"\n'.encode("cp932"), "not UTF-8"),
        ('{"servers": {}}', "json2tango"),
        ("a." * 100_000 + "a = 1", "16 dotted parts"),
        ("[" + '"=".' * 50_000 + "a]", "16 dotted parts"),
        ("".join(f"key{n} = 1\n" for n in range(300)), "the rest was not checked"),
        (
            'server = "FeturaZoom/x"\n[devices]\n'
            + "".join(
                f'"a/b/{n}" = {{class = "FeturaZoom", properties.Port = "COM1"}}\n'
                for n in range(300)
            ),
            "300 devices have the Port COM1",
        ),
        (
            EXAMPLE.replace('/zoom", Low', '/zö", Low').encode("cp1252"),
            "line 11: a character is not",
        ),
        (EXAMPLE.replace('/zoom", Low', '/zö", Low'), "must be ASCII"),
        (EXAMPLE.replace("4003", "4001"), "lab/vacuum/pump and lab/furnace/pyrometer share"),
        (EXAMPLE + '[devices."LAB/RF/capacitor"]\nclass = "FeturaZoom"', "given twice"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_file_that_cannot_be_used_says_why(check, content, message):
    assert message in check(content, status=2)
