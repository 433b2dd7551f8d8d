"""The command line, as a user runs it."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest
from typer.testing import CliRunner

from device_servers.cli.main import app
from device_servers.tools.process import describe_status

COMMAND = [sys.executable, "-m", "device_servers.cli.main"]


def cli(*arguments, status=0):
    """Run in this process. Returns all that was printed."""
    result = CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


@contextmanager
def background(*arguments, command=COMMAND, **environment):
    process = subprocess.Popen(
        [*command, *map(str, arguments)],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    with process:
        try:
            yield process
        finally:
            process.terminate()
            unread = "" if process.stderr.closed else process.communicate()[1]
            # The demo tells of its own servers.
            has_crashed = process.wait() < 0 and process.returncode != -signal.SIGTERM
            if has_crashed or "died of signal" in unread:
                pytest.fail(f"{arguments[0]} {describe_status(process.returncode)}:\n{unread}")
