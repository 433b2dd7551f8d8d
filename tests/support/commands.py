"""The command line, as a user runs it."""

import os
import subprocess
import sys
from contextlib import contextmanager

from typer.testing import CliRunner

from device_servers.cli.main import app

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
