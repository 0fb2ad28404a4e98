"""A worker's warm compute processes."""

import asyncio
import json
import subprocess
from collections import deque
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from app.core.schema import Fields
from app.logs import event
from app.runtime import start_module


class ProcessDied(Exception):
    pass


class _Process:
    def __init__(self) -> None:
        self._child = start_module("app.jobs.compute", stdout=subprocess.PIPE)
        event("compute process started", pid=self._child.pid)
        self.warm = ThreadPoolExecutor(1).submit(self.receive)

    def send(self, job_id: str) -> None:
        assert self._child.stdin is not None
        with suppress(BrokenPipeError):  # the next read reports it
            self._child.stdin.write(f"{job_id}\n".encode())
            self._child.stdin.flush()

    def receive(self) -> Fields:
        assert self._child.stdout is not None
        line = self._child.stdout.readline()
        if not line.endswith(b"\n"):
            raise ProcessDied
        return dict(json.loads(line))

    def kill(self) -> None:
        self._child.kill()
        self._child.wait()


class ComputePool:
    def __init__(self, slots: int) -> None:
        self._idle = deque(_Process() for _ in range(slots))

    def wait_until_warm(self) -> None:
        for process in self._idle:
            process.warm.result()

    async def run(self, job_id: str, on_progress: Callable[[float], Awaitable[object]]) -> Fields:
        """The job's outcome. If this is cancelled, the process is killed and replaced."""
        # A process gets no job until it is warm, or timeouts could kill each replacement in turn.
        while not (self._idle and self._idle[0].warm.done()):
            await asyncio.sleep(0.05)
        process = self._idle.popleft()
        try:
            process.send(job_id)
            while True:
                message = await asyncio.to_thread(process.receive)
                if "progress" in message:
                    await on_progress(message["progress"])
                else:
                    return message
        except BaseException:
            process.kill()
            process = _Process()
            raise
        finally:
            self._idle.append(process)
