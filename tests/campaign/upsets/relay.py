"""A TCP relay on loopback, which cuts its clients' connections when it is told to."""

import selectors
import socket
import threading
from contextlib import suppress

from device_servers.tools.sandbox import LOOPBACK


def free_port():
    with socket.create_server((LOOPBACK, 0)) as probe:
        return probe.getsockname()[1]


class Relay:
    def __init__(self):
        self._listener = socket.create_server((LOOPBACK, 0))
        self.port, self.server_port = self._listener.getsockname()[1], free_port()
        self.cuts = 0
        self.cut_when = None
        """Asked before any bytes are passed on. Once it is true, they are lost with the rest."""
        self.rewrite = lambda data: data
        self._others = {}
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._is_closed = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self):
        self._is_closed = True
        self._thread.join()
        self._drop(*self._others)
        self._selector.close()
        self._listener.close()

    def _run(self):
        while not self._is_closed:
            ready = self._selector.select(0.01)
            if (is_due := self.cut_when) and is_due():
                self.cut_when = None
                self.cuts += 1
                self._drop(*self._others)
            for key, _ in ready:
                if key.fileobj is self._listener:
                    self._accept()
                elif key.fileobj in self._others:
                    self._pass_on(key.fileobj)

    def _accept(self):
        client = self._listener.accept()[0]
        try:
            server = socket.create_connection((LOOPBACK, self.server_port))
        except OSError:
            client.close()
            return
        for one, other in ((client, server), (server, client)):
            one.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._others[one] = other
            self._selector.register(one, selectors.EVENT_READ)

    def _pass_on(self, source):
        with suppress(OSError):
            if data := source.recv(1 << 16):
                self._others[source].sendall(self.rewrite(data))
                return
        self._drop(source, self._others[source])

    def _drop(self, *connections):
        for each in connections:
            del self._others[each]
            self._selector.unregister(each)
            each.close()
