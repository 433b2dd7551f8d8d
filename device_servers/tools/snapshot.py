"""The file that holds one instrument's settings."""

import re
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import tomlkit

from device_servers.errors import ToolError, known_name
from device_servers.lab import toml_file

FORMAT = 1
SECTIONS = {"settings": "SETTING", "calibration": "CALIBRATION", "link": "LINK"}
"""Section to kind, in the order of restoring: a link setting may cut the rest off."""
CONTROLS = "identity.controls"
"""Compared, but never restored. Earlier releases pass over a table within [identity]."""
_HEAD = ("format", "class", "device", "saved", "identity")


@dataclass
class Snapshot:
    class_name: str
    device: str = ""
    identity: dict[str, Any] = field(default_factory=dict)
    """Which unit was saved; never restored."""
    sections: dict[str, dict[str, Any]] = field(default_factory=dict)


def file_in(folder: Path, device: str) -> Path:
    return folder / f"{re.sub(r'[^a-z0-9_.+@-]', '%', device.lower())}.toml"


def as_toml(snapshot: Snapshot) -> str:
    sections = {name: values for name, values in snapshot.sections.items() if values}
    controls = {"controls": sections.pop(CONTROLS)} if CONTROLS in sections else {}
    content = {
        "format": FORMAT,
        "class": snapshot.class_name,
        "device": snapshot.device,
        "saved": datetime.now().astimezone().replace(microsecond=0),
        "identity": snapshot.identity | controls,
    }
    return tomlkit.dumps(content | sections)


def load(path: Path) -> Snapshot:
    content = toml_file.read(path)
    version = next((value for key, value in content.items() if key.lower() == "format"), None)
    if version is None:
        raise ToolError(f"{path} is no settings snapshot: it has no format.")
    if str(version) != str(FORMAT):
        raise ToolError(f"{path} has format {version!a}; this release reads {FORMAT}.")
    keys, known = {}, [*_HEAD, *SECTIONS]
    for key, value in content.items():
        if key.lower() in known or isinstance(value, dict):
            try:
                name = known_name(key, known, "key")
            except ToolError as error:
                raise ToolError(f"{path}: {error}") from None
            if name in keys:
                raise ToolError(f"{path}: {name} is given twice; letter case does not count.")
            keys[name] = value
    if stranded := [key for key in content if key.strip().lower() not in keys]:
        raise ToolError(
            f"{path}: These keys stand above the first table: {', '.join(stranded)}. Only "
            "format, class, device and saved belong there. Is the line [settings] missing?"
        )
    tables = {name: keys.get(name, {}) for name in ("identity", *SECTIONS)}
    if "class" not in keys or not all(isinstance(each, dict) for each in tables.values()):
        raise ToolError(f"{path} needs a class, and tables for {', '.join(tables)}.")
    identity = tables.pop("identity")
    for key in [key for key, value in identity.items() if isinstance(value, dict)]:
        if key.strip().lower() != "controls" or CONTROLS in tables:
            raise ToolError(f"{path}: The only table within [identity] is [{CONTROLS}].")
        tables[CONTROLS] = identity.pop(key)
    return Snapshot(str(keys["class"]), str(keys.get("device", "")), identity, tables)
