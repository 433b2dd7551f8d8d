"""Recordings as regression tests. Run this module to renew those of our own simulators."""

from pathlib import Path

from device_servers.registry import INSTRUMENTS
from device_servers.tools.probe import Probe, Unit
from device_servers.tools.recording import write_recording
from protocols.simulation import Host
from tests.profiles import profile_of

FOLDER = Path(__file__).parents[1] / "recordings"
SIMULATED = "Recorded from our own simulator, not from a real instrument."


def report_on(entry, url, properties, only=None):
    """Returns the probe too. The unit is where the properties say, so there is no search."""
    probe = Probe(entry, url, properties)
    options = entry.catalog.properties
    baud_rate, address = (
        options[name].parse(properties.get(name), name) if name in options else None
        for name in ("BaudRate", "Address")
    )
    return probe, probe.report(Unit(baud_rate, address), everything=True, only=only)


def differences(recording):
    """How today's driver, given the recorded replies, departs from the recorded values.

    A read that failed may give anything now. Our own wording is free to change.
    """
    unknown = []
    with Host(recording.new_simulator(unknown.append), tcp_port=0) as host:
        names = {each.name for each in recording.results}
        _, report = report_on(recording.entry, host.url, recording.properties, names)
    expected = {each.name: each.text for each in recording.results if not each.has_failed}
    found = [] if expected else ["It holds no value. Add the values that the unit should give."]
    for name, text in expected.items():
        failure = report.failures.get(name) or report.failures.get("Connecting") or ["not read"]
        if name not in report.values:
            found.append(f"{name} was {text}, and is now {failure[0]}")
        elif _gist(name, report.values[name]) != _gist(name, text):
            found.append(f"{name} was {text}, and is now {report.values[name]}")
    if found:
        found += [
            f"Not in the recording: {each.hex(' ').upper()}" for each in dict.fromkeys(unknown)
        ]
    return found


def _gist(name, text):
    if name == "State":
        return text.partition(":")[0]
    return "no value" if text.startswith("(") and text.endswith(")") else text


def renew():
    for name, entry in INSTRUMENTS.items():
        with Host(profile_of(name).simulator()) as host:
            probe, report = report_on(entry, host.url, {})
        assert not report.failures, report.failures
        write_recording(FOLDER / f"simulated-{name}.txt", probe.recording_of(report, SIMULATED))


if __name__ == "__main__":
    renew()
