"""Makes the frozen plug-ins look installed."""

import os
import runpy
import tomllib

from tests.released.pins import PROGRAMS

PACKAGES = PROGRAMS / "plug_ins"


def install(folder):
    """Writes the metadata that pip would, which needs no build backend. Returns a PYTHONPATH."""
    files = sorted(PACKAGES.glob("*/pyproject.toml"))
    for file in files:
        project = tomllib.loads(file.read_text())["project"]
        name = project["name"]
        (info := folder / f"{name.replace('-', '_')}-1.0.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        lines = []
        for group, points in project["entry-points"].items():
            lines += [f"[{group}]", *(f"{key} = {value}" for key, value in points.items())]
        (info / "entry_points.txt").write_text("\n".join(lines))
    folders = [folder, *(file.parent for file in files), os.environ.get("PYTHONPATH")]
    return os.pathsep.join(str(each) for each in folders if each)


def new_heater():
    return runpy.run_path(str(PACKAGES / "hot-plate" / "plate.py"))["HeaterSimulator"]()
