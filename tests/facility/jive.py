"""The real Jive and ATKPanel, on a screen of their own."""

import json
import os
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.support.blocks import ROOT

PREFIX = ROOT / ".conda" / "jive"
"""A conda environment with the package jive, as .ci/install-packages makes it."""
JAVA, JAR = PREFIX / "bin" / "java", PREFIX / "share" / "java" / "Jive.jar"
PARTS = ("Xvfb", str(JAVA), str(JAR))


@contextmanager
def running_jive(tango_host, folder):
    """Gives a function that calls a method of JiveClient.java."""
    with ExitStack() as stack:

        def start(*command, **options):
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            process = stack.enter_context(subprocess.Popen(command, **pipes, **options))
            stack.callback(process.terminate)
            return process

        screen = start(
            "Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1920x1080x24"
        )
        client = start(
            JAVA,
            *("-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Duser.language=en"),
            *(f"-Duser.home={folder}", f"-DTANGO_HOST={tango_host}", "-DOAIAddr=127.0.0.1"),
            *("-cp", JAR, Path(__file__).with_name("JiveClient.java")),
            env=os.environ | {"DISPLAY": f":{int(screen.stdout.readline())}"},
        )

        def do(*words):
            print(*words, sep="\t", file=client.stdin, flush=True)
            for line in client.stdout:
                if line.startswith("result "):
                    result = json.loads(line.removeprefix("result "))
                    assert not (isinstance(result, dict) and "failed" in result), result
                    return result
                print(line, end="")
            raise AssertionError("Java has ended.")

        yield do
