"""The source of earlier releases, and servers that run it."""

import compileall
import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from tests.support import wait_until

THIS_TREE = Path(__file__).parents[2]
FIRST, SECOND = "fc5b079", "2b55622"
PACKAGES = ("protocols", "device_servers")


def tree_of(commit):
    """Its folder under `.released`, which is exported on first use."""
    tree = THIS_TREE / ".released" / commit
    if not tree.exists():
        archive = subprocess.check_output(["git", "archive", commit, *PACKAGES], cwd=THIS_TREE)
        tree.parent.mkdir(exist_ok=True)
        unfinished = tempfile.mkdtemp(dir=tree.parent)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(unfinished, filter="data")
        Path(unfinished).rename(tree)
    return compiled(tree)


def compiled(tree):
    """As installing it does."""
    for package in PACKAGES:
        compileall.compile_dir(tree / package, quiet=1)
    return tree


def command_line(tree, **environment):
    """`serial-tango` with the code of that tree. `-P` keeps the working folder's code out."""
    settings = [f"{name}={value}" for name, value in ({"PYTHONPATH": tree} | environment).items()]
    return ["env", *settings, sys.executable, "-P", "-m", "device_servers.cli.main"]


def start_server(sandbox, server, tree, **environment):
    """As `Sandbox.start_server`, with the code of that tree."""
    command = [sys.executable, "-m", "device_servers.server", *server.split("/")]
    process = sandbox.launch(server, command, **{"PYTHONPATH": str(tree)} | environment)
    wait_until(lambda: "Ready to accept" in process.output() or process.poll() is not None, 120)
    assert process.poll() is None, process.report()
    return process
