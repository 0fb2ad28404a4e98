"""A compute process: task ids in on standard input, lines of JSON out. It ends with its worker."""

import gc
import json
import os
import queue
import sys
import threading
import time
from collections.abc import Mapping

from app.core.errors import Unavailable
from app.logs import configure_logs
from app.runtime import prepare_numerics
from app.services.context import Context
from app.settings import Settings

_PROGRESS_SECONDS = 0.25


def _send(message: Mapping[str, object]) -> None:
    sys.stdout.write(json.dumps(message) + "\n")
    sys.stdout.flush()


def _listen(tasks: "queue.SimpleQueue[str]") -> None:
    for line in sys.stdin:
        tasks.put(line.strip())
    os._exit(0)


def main() -> None:
    tasks: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(tasks,), daemon=True).start()
    prepare_numerics()
    from app.services import job_kinds, warm_up  # noqa: PLC0415 (after prepare_numerics)

    context = Context.of(Settings())
    configure_logs(context.settings.log_level)
    warm_up.warm_calibration()
    gc.freeze()
    os.nice(19)
    _send({"ready": True})
    last_sent = 0.0

    def progress(share: float) -> None:
        nonlocal last_sent
        if time.monotonic() - last_sent > _PROGRESS_SECONDS:
            last_sent = time.monotonic()
            _send({"progress": share})

    while True:
        task, last_sent = tasks.get(), time.monotonic()
        try:
            _send(job_kinds.compute(context, task, progress))
        except Unavailable:
            _send({"retry": True})


if __name__ == "__main__":
    main()
