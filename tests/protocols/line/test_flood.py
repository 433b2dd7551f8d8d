"""A peer that sends garbage as fast as TCP carries it."""

import random
import socket
import threading
import tracemalloc
from contextlib import contextmanager, suppress

import pytest

from device_servers.registry import INSTRUMENTS
from protocols.errors import InstrumentError
from tests.support.subject import every_class


@contextmanager
def flooding(pattern):
    def serve():
        with suppress(OSError), listener.accept()[0] as client:
            while True:
                client.sendall(pattern)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield f"socket://127.0.0.1:{listener.getsockname()[1]}"
        thread.join()


@every_class
@pytest.mark.timeout(30)
@pytest.mark.parametrize("pattern", ["random", "00", "06", "0D4F", "AA"])
def test_it_costs_bounded_time_and_memory(class_name, pattern):
    garbage = (
        random.Random(0).randbytes(4096) if pattern == "random" else bytes.fromhex(pattern) * 4096
    )
    driver_class = INSTRUMENTS[class_name].driver_class
    with flooding(garbage) as url:
        tracemalloc.start()
        try:
            with pytest.raises(InstrumentError), driver_class(url):
                pass
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert peak < 1_000_000
