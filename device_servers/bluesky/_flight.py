"""One burst of a fly scan."""

import asyncio
import threading
import time
from collections import deque
from concurrent.futures import Future
from contextlib import closing
from typing import NamedTuple

from device_servers.bluesky._backend import log
from device_servers.client.base import Client
from device_servers.client.stream import Block, StreamReader


class Page(NamedTuple):
    block: Block
    lost: int
    """So far in this flight."""


class Flight:
    """A thread of its own takes the blocks, so that a pause or a slow callback loses none."""

    def __init__(self, client: Client, names: list[str], pages: deque[Page]) -> None:
        self._reader = StreamReader(client, names, lambda t: log.warning("%s: %s", client.name, t))
        self._pages = pages
        self._stop = threading.Event()
        self._begun: Future[float] = Future()
        self._ended: Future[None] = Future()
        # No daemon, unlike the RunEngine's thread, so that a program that exits stops its burst.
        self._thread = threading.Thread(target=self._run, name="flight", daemon=False)
        self._thread.start()

    @property
    def has_ended(self) -> bool:
        return self._ended.done()

    async def begun(self) -> float:
        """Returns the monotonic time of the first block."""
        return await asyncio.shield(asyncio.wrap_future(self._begun))

    async def end_after(self, seconds: float) -> None:
        """Raises what has gone wrong in the flight."""
        ends_at, ended = await self.begun() + seconds, asyncio.wrap_future(self._ended)
        await asyncio.wait([ended], timeout=ends_at - time.monotonic())
        self._stop.set()
        await asyncio.shield(ended)

    def end_now(self) -> None:
        """It blocks, so that the next plan finds the burst stopped."""
        self._stop.set()
        self._thread.join()

    def _run(self) -> None:
        try:
            self._take_pages()
        except Exception as error:
            log.error("The fly scan's burst has failed: %s", error)  # An aborted plan won't ask.
            if not self._begun.done():
                self._begun.set_exception(error)
            self._ended.set_exception(error)
        else:
            if not self._begun.done():
                self._begun.set_result(time.monotonic())
            self._ended.set_result(None)

    def _take_pages(self) -> None:
        """The newest block is held back, so that the last page has the final count of losses."""
        held = None
        try:
            with closing(self._reader.blocks(self._stop)) as blocks:
                for block in blocks:
                    if held:
                        self._pages.append(Page(held, self._reader.count_lost()))
                    else:
                        self._begun.set_result(time.monotonic())
                    held = block
                    if not threading.main_thread().is_alive():
                        self._stop.set()
        finally:
            if held:
                self._pages.append(Page(held, self._reader.count_lost()))
