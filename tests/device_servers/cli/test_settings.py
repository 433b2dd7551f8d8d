import os
import re
import tomllib

import pytest

from device_servers.registry import INSTRUMENTS
from protocols.digitel import Digitel
from protocols.digitel.simulator import DigitelSimulator
from protocols.errors import RejectedError
from protocols.register import Computed
from protocols.simulation import Host
from tests.support.commands import background, cli
from tests.support.snapshots import check_snapshot_from_a_port, section_and_flags
from tests.support.subject import every_class, start_all


@pytest.fixture(scope="module")
def subjects(module_lab):
    subjects = start_all(module_lab)
    for subject in subjects:
        subject.wait_until_settled()
    return dict(zip(INSTRUMENTS, subjects, strict=True))


@pytest.fixture
def file(tmp_path):
    return tmp_path / "saved.toml"


@every_class
def test_restore_writes_only_what_differs_and_only_when_asked(subjects, class_name, file):
    subject = subjects[class_name]
    name, (first, second, *_) = subject.profile.setting, subject.profile.setting_values
    subject.device.write_attribute(name, first)
    cli("settings", "save", subject.name, file)
    section, flags = section_and_flags(class_name)
    assert tomllib.loads(file.read_text())[section][name] == pytest.approx(first)
    assert cli("settings", "diff", subject.name, file) == "No differences.\n"

    subject.device.write_attribute(name, second)
    subject.simulator.actions.clear()
    assert cli("settings", "diff", subject.name, file, status=1).startswith(f"{name}: ")
    assert "--write" in cli("settings", "restore", subject.name, file, *flags[1:])
    assert not subject.simulator.actions
    assert "All read back" in cli("settings", "restore", subject.name, file, *flags)
    assert len(subject.simulator.actions) == 1
    assert subject.truth(name) == first


@pytest.mark.parametrize(
    ("class_name", "name", "older", "short", "neighbour"),
    [
        ("DigitelSPCe", "SetpointOn", 1.3332236842105264e-08, 1.33e-8, 1.3198914473684211e-08),
        ("ThermoMeterCT", "TweakGain", 1.000091552734375, 1.00009, 1.0001220703125),
    ],
)
def test_a_value_saved_with_more_digits_is_the_same(
    subjects, file, class_name, name, older, short, neighbour
):
    subject = subjects[class_name]
    subject.device.write_attribute(name, older)
    assert subject.device.read_attribute(name).value == short
    for saved, status in ((older, 0), (neighbour, 1)):
        file.write_text(f'format = 1\nclass = "{class_name}"\n[calibration]\n{name} = {saved}')
        cli("settings", "diff", subject.name, file, status=status)


def test_a_format_1_file_restores_in_a_valid_order(subjects, file):
    camera = subjects["HitachiKPF"].device
    for start, width in ((1, 400), (300, 100), (1, 450)):
        file.write_text(
            f'format = 1\nclass = "HitachiKPF"\ndevice = "a/b/c"\nsaved = 2026-01-01T00:00:00Z\n'
            f'[identity]\nSerialNumber = "1"\n'
            f"[settings]\nPartialScanStart = {start}\npartialscanwidth = '{width}'\n",
            encoding="utf-16",
        )
        cli("settings", "restore", camera.name(), file, "--write")
        assert (camera.PartialScanStart, camera.PartialScanWidth) == (start, width)


def test_calibration_and_link_are_left_alone_unless_asked(subjects, file):
    pyrometer = subjects["ThermoMeterCT"].device
    # Under the wrong heading on purpose: the device says what each setting is.
    file.write_text(
        'format = 1\nclass = "ThermoMeterCT"\n[settings]\nTweakOffset = 2.5\nLineBaudRate = 19200'
    )
    output = cli("settings", "restore", pyrometer.name(), file, "--write")
    assert "without --calibration" in output
    assert (pyrometer.TweakOffset, pyrometer.LineBaudRate) == (0, 9600)
    cli("settings", "restore", pyrometer.name(), file, "--write", "--calibration")
    assert (pyrometer.TweakOffset, pyrometer.LineBaudRate) == (2.5, 9600)
    cli("settings", "restore", pyrometer.name(), file, "--write", "--link")
    assert subjects["ThermoMeterCT"].simulator.baud_rate == 19200


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[settings]\nZoomTime = 9\nZoomPosition = 500", "no setting 'ZoomPosition'"),
        ("[settings]\nAutoAcknowledge = true\nZoomTime = 99", "from 1 to 10"),
        ("[settings]\nAutoAcknowledge = 'maybe'", "on or off"),
        ("[settings]\nZoomMode = 'CONTINOUS'", "Did you mean CONTINUOUS?"),
        ("[setings]\nZoomTime = 9", "Did you mean settings?"),
    ],
)
def test_a_bad_file_writes_nothing(subjects, file, text, message):
    zoom = subjects["FeturaZoom"]
    zoom.simulator.actions.clear()
    file.write_text(f'format = 1\nclass = "FeturaZoom"\n{text}')
    assert message in cli("settings", "restore", zoom.name, file, "--write", status=2)
    assert not zoom.simulator.actions


@every_class
def test_settings_that_have_lost_their_heading_are_refused(subjects, class_name, file):
    subject = subjects[class_name]
    cli("settings", "save", subject.name, file)
    first_setting = next(iter(tomllib.loads(file.read_text())["settings"]))
    text = file.read_text().replace("[settings]\n", "")
    for damaged in (text, re.sub(r"\[identity.*", "", text)):
        file.write_text(damaged)
        for command in ("diff", "restore"):
            output = cli("settings", command, subject.name, file, status=2)
            assert first_setting in output
            assert "[settings] missing" in output


def test_another_model_is_warned_of_and_another_unit_is_not(subjects, file):
    camera = subjects["HitachiKPF"].device
    head = 'format = 1\nclass = "HitachiKPF"\n[identity]\nSerialNumber = "1"\n'
    file.write_text(f'{head}ModelName = "{camera.ModelName}"\nVendorName = "hitachi\\u00a0Kokusai"')
    assert cli("settings", "diff", camera.name(), file) == "No differences.\n"
    file.write_text(f'{head}ModelName = "KP-F500SCL"')
    for command in ("diff", "restore"):
        assert "another model: ModelName is KP-F500SCL" in cli(
            "settings", command, camera.name(), file
        )


def test_the_dry_run_checks_the_models_own_ranges(subjects, file):
    file.write_text(
        'format = 1\nclass = "HitachiKPF"\n[settings]\nGain = 99\nPartialScanWidth = 495'
    )
    output = cli("settings", "restore", subjects["HitachiKPF"].name, file, status=2)
    assert "Gain must be" in output
    assert "from 1 to 494" in output


def test_a_setting_that_bounds_another_may_change_with_it(subjects, file):
    capacitor = subjects["CometCapacitor"].device
    head = 'format = 1\nclass = "CometCapacitor"\n[settings]\n'
    capacitor.UpperCustomerLimit = 500
    file.write_text(f"{head}LowerCustomerLimit = 600")
    assert "to 500 pF" in cli("settings", "restore", capacitor.name(), file, status=2)
    file.write_text(f"{head}LowerCustomerLimit = 600\nUpperCustomerLimit = 900")
    assert "--write" in cli("settings", "restore", capacitor.name(), file)


@pytest.mark.parametrize(
    ("class_name", "line", "message"),
    [
        ("ThermoMeterCT", "HeadCode = '\u04126JG M2IM 0IKC'", "three groups of four"),
        ("ThermoMeterCT", "MaterialEmissivities = [0.5]", "8 numbers"),
        ("ThermoMeterCT", "LineBaudRate = 12345", "one of 9600"),
        ("ThermoMeterCT", "AveragingTime = '500 ms'", "a number in s"),
        ("DigitelSPCe", "FoldbackVoltage = 3050", "a multiple of 100"),
        ("DigitelSPCe", "Gateway = '192.0.2.77'", "Set AllowServiceCommands"),
        ("DigitelSPCe", "AutoRestart = 'YES'", "no setting 'AutoRestart'"),
    ],
)
def test_the_dry_run_refuses_what_write_would(subjects, file, class_name, line, message):
    file.write_text(f'format = 1\nclass = "{class_name}"\n[settings]\n{line}', encoding="utf-8")
    name = subjects[class_name].name
    assert message in cli("settings", "restore", name, file, "--calibration", "--link", status=2)


def test_values_are_taken_as_set_takes_them(subjects, file):
    pyrometer = subjects["ThermoMeterCT"].device
    file.write_text(
        'format = 1\nclass = "ThermoMeterCT"\n[settings]\nEmissivity = "0,95"\n'
        'AveragingTime = "0.5 s"\nSmartAveraging = "on"\nHeadCode = "b6jg-m2im-0ikd"'
    )
    cli("settings", "restore", pyrometer.name(), file, "--write", "--calibration")
    assert (pyrometer.Emissivity, pyrometer.AveragingTime) == (0.95, 0.5)
    assert (pyrometer.SmartAveraging, pyrometer.HeadCode) == (True, "B6JG M2IM 0IKD")


def test_a_pattern_and_a_folder_and_what_is_never_restored(subjects, tmp_path):
    pump, folder = subjects["DigitelSPCe"], tmp_path / "spares"
    pattern = f"{pump.name.partition('/')[0]}/[df]*"
    pump.device.AutoRestart = "NO"
    assert cli("settings", "save", pattern, folder).count("Saved") == 3
    assert cli("settings", "diff", pattern, folder).count("No differences") == 3
    pump.device.AutoRestart = "YES"
    pump.simulator.actions.clear()
    difference = "AutoRestart: YES -> NO (never restored)"
    assert f"{pump.name}: {difference}" in cli("settings", "diff", pattern, folder, status=1)
    assert difference in cli("settings", "restore", pump.name, folder, "--write", "--link")
    assert not pump.simulator.actions
    (folder / f"{pump.name.replace('/', '%')}.toml").unlink()
    output = cli("settings", "diff", pattern, folder, status=2)
    assert f"{pump.name}: Cannot read" in output
    assert "No differences" in output


@pytest.mark.slow
@every_class
def test_a_snapshot_from_a_port_restores_to_a_device(subjects, class_name, file):
    subject = subjects[class_name]
    with Host(subject.profile.simulator()) as host:
        check_snapshot_from_a_port(class_name, host.url, subject.name, subject.truth, file)


@pytest.mark.slow
def test_a_snapshot_on_standard_output_is_only_toml(subjects):
    with background("settings", "save", subjects["FeturaZoom"].name, "/dev/stdout") as command:
        text, remark = command.communicate(timeout=60)
    assert tomllib.loads(text)["identity"]["controls"] == {"Joystick": False}
    assert remark.startswith("Saved")


def test_a_control_that_is_rejected_does_not_stop_a_save(file, monkeypatch):
    def reject(channel):
        raise RejectedError("Refused.")

    monkeypatch.setattr(Digitel.auto_recovery, "register", Computed(reject))
    with Host(DigitelSimulator()) as host:
        output = cli("settings", "save", f"DigitelSPCe@{host.url}", file)
    assert "Warning: AutoRecovery is not saved. Refused." in output
    assert "AutoRestart" in tomllib.loads(file.read_text())["identity"]["controls"]


def test_another_class_or_format_is_refused(subjects, file):
    zoom = subjects["FeturaZoom"].name
    file.write_text('format = 1\nclass = "HitachiKPF"')
    assert "is for a HitachiKPF" in cli("settings", "diff", zoom, file, status=2)
    file.write_text('format = 2\nclass = "FeturaZoom"')
    assert "this release reads 1" in cli("settings", "diff", zoom, file, status=2)


def test_a_failed_save_leaves_the_old_file(lab, file):
    lab.add("FeturaZoom", Port="/dev/null/none")
    (device,) = lab.start()
    file.write_text("kept")
    assert "Cannot read" in cli("settings", "save", device.name(), file, status=2)
    assert [each.read_text() for each in file.parent.iterdir()] == ["kept"]


def test_a_snapshot_is_written_through_a_fifo(subjects, file):
    os.mkfifo(file)
    with os.fdopen(os.open(file, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        cli("settings", "save", subjects["HitachiKPF"].name, file)
        assert file.is_fifo()
        assert "Gain" in tomllib.load(reader)["settings"]
