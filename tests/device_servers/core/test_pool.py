"""The pool of polling threads, and whose it is."""

import pytest

from device_servers.core import pool
from tests.support.subject import Subject

SIZE, ASSIGNMENT = "polling_threads_pool_size", "polling_threads_pool_conf"
WARNING = "can delay the polling of another"


def stored(database, server, name):
    return list(database.get_device_property(f"dserver/{server}", name)[name])


def test_an_operators_pool_stands_with_a_warning_until_it_is_deleted(lab, tmp_path):
    def restart_with(properties):
        lab.stop()
        lab.database.delete_device_property(admin, [SIZE, ASSIGNMENT])
        lab.database.put_device_property(admin, {"logging_target": f"file::{log}", **properties})
        lab.start()
        return [sorted(stored(lab.database, lab.server, name)) for name in (SIZE, ASSIGNMENT)]

    a, b, c = names = [Subject(lab, "FeturaZoom").name for _ in range(3)]
    lab.start()
    admin, log = f"dserver/{lab.server}", tmp_path / "admin.log"
    assert WARNING not in lab.output

    assert restart_with({ASSIGNMENT: [f"{a},{b}", c]}) == [["36"], [f"{a},{b}", c]]
    assert f"{WARNING}: {a}, {b} share a polling thread." in lab.output
    assert f"{WARNING}: {a}, {b} share a polling thread." in log.read_text()

    size, threads = restart_with({SIZE: 2})
    assert (size, len(threads)) == (["2"], 2)
    assert "the pool size is 2 for 3 devices" in lab.output

    assert restart_with({SIZE: 3}) == [["3"], names]
    assert WARNING not in lab.output

    assert restart_with({}) == [["36"], names]
    assert WARNING not in lab.output


@pytest.mark.parametrize(
    ("case", "size", "expected"),
    [
        ("new", None, "35"),
        ("stored_by_the_first_release", "34", "35"),
        ("operators_small", "1", "1"),
        ("operators_large", "100", "100"),
    ],
)
def test_only_our_own_size_grows_with_the_server(sandbox, case, size, expected):
    server = f"FeturaZoom/{case}"
    if size:
        sandbox.database.put_device_property(f"dserver/{server}", {SIZE: size})
    for number in (1, 2):
        sandbox.register(server, f"pool/{case}/{number}", "FeturaZoom", {})
        pool.reserve_threads(server)
    assert stored(sandbox.database, server, SIZE) == [expected]
