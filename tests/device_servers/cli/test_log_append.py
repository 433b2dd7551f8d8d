import pytest

from protocols.simulation import Host
from tests.profiles import profile_of
from tests.support.commands import cli


@pytest.fixture
def append(tmp_path):
    """Logs one row, from a port without a scheme."""
    with Host(profile_of("FeturaZoom").simulator(), tcp_port=0) as host:
        target = f"FeturaZoom@{host.url.removeprefix('socket://')}"
        options = "--append", "--count", 1, "--output", tmp_path / "log.csv"
        yield lambda name, status=0: cli("log", target, name, *options, status=status)


def test_append_keeps_whole_rows_under_one_header(append, tmp_path):
    file = tmp_path / "log.csv"
    append("ZoomTime")
    append("zoomtime")
    file.write_text(file.read_text() + "2026-01-01T00:0")
    before = file.read_text()
    assert "not with the columns time,MoveCount" in append("MoveCount", status=2)
    assert file.read_text() == before
    assert "removed: '2026-01-01T00:0'" in append("ZoomTime")
    cells = [line.split(",")[1] for line in file.read_text().splitlines()]
    assert cells == ["ZoomTime", "5", "5", "5"]
