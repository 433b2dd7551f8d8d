"""Carries bytes between a port and simulators, at the baud rate in both directions."""

import math
import select
import socket
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Self

from protocols.simulation.endpoints import Endpoint, PtyEndpoint, TcpEndpoint
from protocols.simulation.faults import Faults, Outage
from protocols.simulation.link_timing import LinkTiming, Transit
from protocols.simulation.simulator import Simulator

_BATCH_SECONDS = 0.001
_MOST_QUEUED_BYTES = 1 << 16
_TRAFFIC_LENGTH = 10_000
_IDEAL = LinkTiming()
_HEARS_NOTHING = {Outage.SILENCE, Outage.POWER_CYCLE, Outage.HANG_UP, Outage.GARBAGE}


class _Direction:
    """Bytes on their way, each with the time at which its stop bit ends."""

    def __init__(self) -> None:
        self.queue: deque[tuple[float, int]] = deque()
        self._free_at = 0.0

    def put(self, data: bytes, earliest: float, byte_seconds: float, pause: float = 0.0) -> None:
        start = max(earliest, self._free_at) + pause
        if data and len(self.queue) < _MOST_QUEUED_BYTES:
            self.queue.extend((start + (n + 1) * byte_seconds, b) for n, b in enumerate(data))
            self._free_at = self.queue[-1][0]

    def take(self, now: float) -> Iterator[tuple[float, int]]:
        while self.queue and self.queue[0][0] <= now:
            yield self.queue.popleft()

    def clear(self) -> None:
        self.queue.clear()
        self._free_at = 0.0

    def next_due(self, batch_seconds: float) -> float:
        """Bytes go in batches to save wake-ups, but the last one is never late."""
        if not self.queue:
            return math.inf
        return min(self.queue[0][0] + batch_seconds, self.queue[-1][0])


class Host:
    """Runs one simulator, or a bus of them, in a thread. `url` is the value for `Port`.

    It serves a pty, or with `tcp_port` a loopback TCP port (0 picks a free one). `manners`
    is the timing of the adapter or network on the way, such as one of `REAL_LINKS`.
    """

    def __init__(
        self,
        *simulators: Simulator,
        tcp_port: int | None = None,
        seed: int = 0,
        manners: LinkTiming = _IDEAL,
    ):
        self.simulators = simulators
        self.faults = Faults(seed)
        self.traffic: deque[tuple[float, bytes]] = deque(maxlen=_TRAFFIC_LENGTH)
        """What the client sent, with its `time.monotonic()`."""
        self.overlaps = 0
        """Requests that began while a reply was still due."""
        for simulator in simulators:
            simulator.peers = [other for other in simulators if other is not simulator]
        self._endpoint: Endpoint = PtyEndpoint() if tcp_port is None else TcpEndpoint(tcp_port)
        self.url = self._endpoint.url
        self._epoch = time.monotonic() - max(simulator.now for simulator in simulators)
        self._inbound, self._outbound = _Direction(), _Direction()
        self._from_client = Transit(manners.delay_seconds)
        self._to_client = Transit(manners.delay_seconds, manners.batch_seconds)
        self._wake_up_seconds, self._awake_at = manners.wake_up_seconds, 0.0
        self._listeners: list[Simulator] = []
        self._outages: dict[Outage, float] = {}
        self._held = bytearray()
        self._lock = threading.RLock()
        self._alarm, self._bell = socket.socketpair()
        self._bell.setblocking(False)
        self._closed = False
        self._thread = threading.Thread(target=self._run, name="simulator host", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._closed:
            return
        with self.operating():
            self._closed = True
        self._thread.join()
        self._endpoint.close()
        self._alarm.close()
        self._bell.close()

    @property
    def connections(self) -> int:
        """TCP connections accepted so far."""
        return self._endpoint.connections

    @contextmanager
    def operating(self) -> Iterator[None]:
        """Pause the host and bring the simulators up to date, for use from another thread."""
        with self._lock:
            self._advance(self._now())
            yield
            with suppress(OSError):
                self._bell.send(b"!")

    def begin(self, outage: Outage, seconds: float = math.inf) -> None:
        with self.operating():
            self._outages[outage] = self._now() + seconds
            if outage is Outage.VANISH:
                self._endpoint.unplug()
            elif outage is Outage.HANG_UP:
                self._endpoint.hang_up()
            elif outage is Outage.POWER_CYCLE:
                self._outbound.clear()
                self._power_cycle()

    def end(self, outage: Outage) -> None:
        with self.operating():
            self._end(outage)

    def _end(self, outage: Outage) -> None:
        if self._outages.pop(outage, None) is None:
            return
        if outage is Outage.POWER_CYCLE:
            self._power_cycle()
        elif outage is Outage.STALL:
            self._queue_request(bytes(self._held), self._now())
            self._held.clear()
        elif outage is Outage.GARBAGE:
            self._outbound.clear()
        elif outage in (Outage.VANISH, Outage.HANG_UP):
            self._endpoint.plug()

    def _power_cycle(self) -> None:
        for simulator in self.simulators:
            simulator.power_cycle()

    def _now(self) -> float:
        return time.monotonic() - self._epoch

    def _run(self) -> None:
        ready: list[int] = []
        while True:
            with self._lock:
                if self._closed:
                    return
                if self._alarm.fileno() in ready:
                    self._alarm.recv(4096)
                wait = self._step(ready)
                descriptors = [self._alarm.fileno(), *self._endpoint.descriptors()]
            try:
                ready = select.select(descriptors, [], [], max(wait, 0))[0]
            except OSError:  # Another thread unplugged the endpoint.
                ready = []

    def _step(self, ready: list[int]) -> float:
        """Take what the `ready` descriptors have, and catch up. Returns how long it can rest."""
        self._read(ready)
        now = self._now()
        for outage, ends_at in list(self._outages.items()):
            if ends_at <= now:
                self._end(outage)
        self._advance(now)
        self._write(now)
        return min(self._next_due() - self._now(), 3600)

    def _next_due(self) -> float:
        stalled = Outage.STALL in self._outages
        return min(
            self._from_client.next_due,
            self._to_client.next_due,
            self._inbound.next_due(0.02),
            math.inf if stalled else self._outbound.next_due(_BATCH_SECONDS),
            *(max(s.next_timer, s.now + _BATCH_SECONDS) for s in self.simulators),
            *self._outages.values(),
        )

    def _byte_seconds(self) -> float:
        first = self.simulators[0]
        rate, stop_bits = self._endpoint.client_format() or (first.baud_rate, first.stop_bits)
        return (1 + first.data_and_parity_bits + stop_bits) / rate

    def _read(self, ready: list[int]) -> None:
        connections = self.connections
        data = self._endpoint.read(ready)
        if Outage.HANG_UP in self._outages:
            self._endpoint.hang_up()
        elif self.connections != connections:
            self._to_client.clear()  # It was on its way through the last connection.
            self._awake_at = self._now() + self._wake_up_seconds
            for simulator in self.simulators:
                simulator.run_until(self._now())
                simulator.on_connect()
        now = self._now()
        data = self._from_client.carry(data if now >= self._awake_at else b"", now)
        if not data:
            return
        self.traffic.append((now + self._epoch, data))
        self.overlaps += bool(self._outbound.queue)
        if Outage.STALL in self._outages:
            self._held += data[: _MOST_QUEUED_BYTES - len(self._held)]
            return
        if Outage.ECHO in self._outages:
            self._outbound.put(data, now, self._byte_seconds())
        if not self._outages.keys() & _HEARS_NOTHING:
            self._queue_request(self.faults.on_request(data), now)

    def _queue_request(self, data: bytes, now: float) -> None:
        client = self._endpoint.client_format()
        self._listeners = [
            simulator
            for simulator in self.simulators
            if client is None
            or (client[0] == simulator.baud_rate and client[1] >= simulator.stop_bits)
        ]
        if Outage.WRONG_BAUD in self._outages:
            # A receiver drops bytes with a framing error; the client sees some noise.
            self._outbound.put(self.faults.random.randbytes(1), now, self._byte_seconds())
        else:
            self._inbound.put(data, now, self._byte_seconds())

    def _advance(self, now: float) -> None:
        for arrived_at, byte in self._inbound.take(now):
            for simulator in self._listeners:
                simulator.run_until(arrived_at)
                simulator.receive(byte)
        messages = []
        for simulator in self.simulators:
            simulator.run_until(now)
            messages += simulator.outbox
            simulator.outbox.clear()
        if messages and not self._outages.keys() & _HEARS_NOTHING:
            self._queue_replies(sorted(messages, key=lambda message: message[0]))

    def _queue_replies(self, messages: list[tuple[float, bytes, int]]) -> None:
        client, first = self._endpoint.client_format(), self.simulators[0]
        for at, data, baud_rate in messages:
            byte_seconds = (1 + first.data_and_parity_bits + first.stop_bits) / baud_rate
            if Outage.WRONG_BAUD in self._outages or (client and client[0] != baud_rate):
                self._outbound.put(self.faults.random.randbytes(len(data)), at, byte_seconds)
                continue
            for pause, piece in self.faults.on_reply(data):
                self._outbound.put(piece, at, byte_seconds, pause)

    def _write(self, now: float) -> None:
        is_stalled = Outage.STALL in self._outages
        sent = b"" if is_stalled else bytes(byte for _, byte in self._outbound.take(now))
        if data := self._to_client.carry(sent, now):
            self._endpoint.write(data)
        if Outage.GARBAGE in self._outages and len(self._outbound.queue) < 64:
            self._outbound.put(self.faults.random.randbytes(256), now, self._byte_seconds())
