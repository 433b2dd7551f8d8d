"""What the measurements share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from device_servers.facility.sandbox import LOOPBACK_ENDPOINT, Sandbox


@contextmanager
def private_tango() -> Iterator[Sandbox]:
    os.environ.update(TANGO_HOST="127.0.0.1:1", ORBendPoint=LOOPBACK_ENDPOINT)
    with Sandbox() as sandbox:
        os.environ["TANGO_HOST"] = sandbox.tango_host
        yield sandbox
