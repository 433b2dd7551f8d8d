"""Keeps a window's displays true where no event does."""

from typing import Any

from taurus.external.qt import Qt

from device_servers.panels.background import Job
from device_servers.panels.displays import Display

_REFRESH_MS = 2000


class Refresher(Qt.QObject):  # type: ignore[misc]
    """While the server answers, reads the visible `widgets` anew, and those that lost their value.

    We ping the server ourselves: Taurus takes half a minute or more to report one that hangs.
    """

    def __init__(self, window: Any, proxy: Any) -> None:
        super().__init__(window)
        self.widgets: list[Display] = []
        """Those that may change without an event."""
        self._proxy = proxy
        self._server_answers = True
        self._ping, self._reads = Job(self), Job(self)
        self._ping.done.connect(self._answered)
        self._ping.failed.connect(self._lost)
        self.startTimer(_REFRESH_MS)

    def timerEvent(self, _: Any) -> None:
        self._ping.start(self._proxy.ping)

    def _answered(self, _: object) -> None:
        self._server_answers = True
        models = [
            each.getModelObj()
            for each in self.parent().findChildren(Display)
            if each.isVisible() and (each.is_cut_off or each in self.widgets)
        ]
        self._reads.start(lambda: self._read(models))

    def _lost(self, cause: str) -> None:
        self._server_answers = False
        for each in self.parent().findChildren(Display):
            each.fail(cause)

    def _read(self, models: list[Any]) -> None:
        for model in models:
            if model is not None and self._server_answers:
                model.poll()
