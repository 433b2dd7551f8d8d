"""The worked examples of a sixth instrument: the guide's, and the released heater."""

import os
import runpy
import tomllib
from contextlib import contextmanager

from protocols.simulation import Host
from tests.released.plug_ins import PACKAGES
from tests.support.blocks import ROOT as ROOT
from tests.support.blocks import take_blocks


def write_outside_package(folder):
    """The guide's package. Returns its folder."""
    (project,) = take_blocks("docs/adding-an-instrument.md", "toml")
    (driver,) = take_blocks("docs/adding-an-instrument.md", "python", "class LakeShore336")
    folder.mkdir()
    (folder / "pyproject.toml").write_text(project)
    (folder / "lakeshore336.py").write_text(driver)
    return folder


def install_outside_package(folder):
    """With the metadata that pip would write. Returns a PYTHONPATH."""
    project = tomllib.loads((write_outside_package(folder) / "pyproject.toml").read_text())
    ((group, points),) = project["project"]["entry-points"].items()
    (info := folder / "lakeshore336-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lakeshore336\nVersion: 1.0\n")
    lines = [f"[{group}]", *(f"{name} = {value}" for name, value in points.items())]
    (info / "entry_points.txt").write_text("\n".join(lines))
    return os.pathsep.join(map(str, [folder, ROOT]))


def guides_commands(port):
    """The arguments of `simulate`, `set` and `get`."""
    (block,) = take_blocks("docs/adding-an-instrument.md", "sh")
    return [line.split()[1:] for line in block.replace("7777", str(port)).splitlines()]


@contextmanager
def hot_plate(sandbox):
    """Run the released heater. Yields its device's name and its simulator."""
    program = PACKAGES / "hot-plate" / "plate.py"
    heater = runpy.run_path(str(program))["HeaterSimulator"]()
    with Host(heater) as host:
        sandbox.register("HotPlate/a", "docs/plate/1", "HotPlate", {"Port": host.url})
        server = sandbox.start_server("HotPlate/a", program=[str(program)])
        try:
            yield "docs/plate/1", heater
        finally:
            sandbox.stop(server)
