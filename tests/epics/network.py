"""Keeps every EPICS process of the tests on loopback."""

import os
import socket

import pytest

from device_servers.lab.ioc import LOOPBACK_ONLY

# A search that is not broadcast reaches one process on a port, so each IOC takes a pair.
PORTS = [(5064 + 100 * n, 5076 + 100 * n) for n in range(4)]


def confine_to_loopback():
    # The kernel gives each namespace the tunnel devices of its loaded modules, but no route.
    tunnels = {"tunl0", "sit0", "gre0", "gretap0", "erspan0", "ip6tnl0", "ip6gre0"}
    if others := {name for _, name in socket.if_nameindex()} - {"lo"} - tunnels:
        raise pytest.UsageError(
            f"EPICS broadcasts, and this network has {', '.join(sorted(others))}. "
            "Run `make test-epics`, or `tests/epics/isolated pytest tests/epics`."
        )
    os.environ.update(
        LOOPBACK_ONLY,
        EPICS_CA_ADDR_LIST=" ".join(f"127.0.0.1:{port}" for port, _ in PORTS),
        EPICS_PVA_ADDR_LIST=" ".join(f"127.0.0.1:{port}" for _, port in PORTS),
    )
