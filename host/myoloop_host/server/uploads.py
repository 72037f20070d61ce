"""Gathers the uploads that arrive together, so that they share a thread and a commit."""

import asyncio

from myoloop_host.server import intake
from myoloop_host.server.store import Store

_MOST_TOGETHER = 32  # The first of a group waits for the last one's write.


class Uploads:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._waiting: list[tuple[intake.Upload, asyncio.Future[Exception | None]]] = []
        self._writer: asyncio.Task[None] | None = None

    async def store(self, upload: intake.Upload) -> None:
        """On return the chunk is on disk."""
        outcome: asyncio.Future[Exception | None] = asyncio.get_running_loop().create_future()
        self._waiting.append((upload, outcome))
        if self._writer is None or self._writer.done():
            self._writer = asyncio.create_task(self._write_all())
        if failure := await outcome:
            raise failure

    async def _write_all(self) -> None:
        while group := self._waiting[:_MOST_TOGETHER]:
            del self._waiting[:_MOST_TOGETHER]
            uploads = [upload for upload, _ in group]
            try:
                failures = await asyncio.to_thread(intake.store_chunks, self._store, uploads)
            except Exception as error:  # Each request answers for it.
                failures = dict.fromkeys(range(len(group)), error)
            for index, (_, outcome) in enumerate(group):
                if not outcome.cancelled():
                    outcome.set_result(failures.get(index))
