import pytest

from tests.support.commands import cli
from tests.support.examples import ROOT
from tests.support.inventory import check_export_and_remove, check_status

pytestmark = pytest.mark.slow


def test_export_and_remove(lab, tmp_path):
    check_export_and_remove(lab, tmp_path / "lab.toml")


def test_status_with_dead_and_hung_servers(lab):
    check_status(lab)


def test_example_prints_the_files_for_deployment():
    files = {each.name: each.read_text() for each in (ROOT / "deploy").iterdir()}
    assert {name: cli("example", name) for name in cli("example").split()} == files
    assert "Did you mean lab.toml?" in cli("example", "lab.tml", status=2)
