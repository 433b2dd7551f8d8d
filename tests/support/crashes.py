"""Fails the test during which a server dies of a signal, and shows the server's output.

It watches every `Process` of any sandbox. A test that ends a server on purpose does so through
that object, with `kill` or `send_signal`.
"""

import pytest

from device_servers.tools.process import Process

_watched = []


def watch(process):
    """For a server that is no `Process`, but has its `poll`, `has_crashed` and `report`."""
    _watched.append(process)


def pytest_configure(config):
    start = Process.__init__

    def start_and_watch(process, *arguments, **options):
        start(process, *arguments, **options)
        watch(process)

    patch = pytest.MonkeyPatch()
    patch.setattr(Process, "__init__", start_and_watch)
    config.add_cleanup(patch.undo)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    report = yield
    ended = [process for process in _watched if process.poll() is not None]
    for process in ended:
        _watched.remove(process)
    if crashes := "\n\n".join(process.report() for process in ended if process.has_crashed()):
        report.longrepr = f"{crashes}\n\n{report.longreprtext}".strip()
        report.outcome = "failed"
        vars(report).pop("wasxfail", None)
    return report
