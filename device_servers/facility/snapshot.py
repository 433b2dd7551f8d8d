"""The file that holds one instrument's settings."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import tomlkit

from device_servers.facility import toml_file
from device_servers.facility.errors import FacilityError, known_name

FORMAT = 1
SECTIONS = {"settings": "SETTING", "calibration": "CALIBRATION", "link": "LINK"}
"""Section to kind, in the order of restoring: a link setting may cut the rest off."""
_HEAD = ("format", "class", "device", "saved", "identity")


@dataclass
class Snapshot:
    class_name: str
    device: str = ""
    identity: dict[str, Any] = field(default_factory=dict)
    """For the reader; never restored."""
    sections: dict[str, dict[str, Any]] = field(default_factory=dict)


def save(snapshot: Snapshot, path: Path) -> None:
    content = {
        "format": FORMAT,
        "class": snapshot.class_name,
        "device": snapshot.device,
        "saved": datetime.now().astimezone().replace(microsecond=0),
        "identity": snapshot.identity,
    } | {name: values for name, values in snapshot.sections.items() if values}
    toml_file.write(path, tomlkit.dumps(content))


def load(path: Path) -> Snapshot:
    content = toml_file.read(path)
    version = next((value for key, value in content.items() if key.lower() == "format"), None)
    if version is None:
        raise FacilityError(f"{path} is no settings snapshot: it has no format.")
    if str(version) != str(FORMAT):
        raise FacilityError(f"{path} has format {version!a}; this release reads {FORMAT}.")
    try:
        keys = {known_name(key, [*_HEAD, *SECTIONS], "key"): v for key, v in content.items()}
    except FacilityError as error:
        raise FacilityError(f"{path}: {error}") from None
    sections = {name: keys.get(name, {}) for name in SECTIONS}
    if "class" not in keys or not all(isinstance(each, dict) for each in sections.values()):
        raise FacilityError(f"{path} needs a class, and tables for {', '.join(SECTIONS)}.")
    return Snapshot(str(keys["class"]), str(keys.get("device", "")), sections=sections)
