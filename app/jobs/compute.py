"""A compute process: job ids in on standard input, lines of JSON out. It ends with its worker."""

import json
import os
import queue
import sys
import threading
import time
from typing import Any

from app.core.errors import Problem, Unavailable
from app.logs import configure_logs, log
from app.runtime import prepare_numerics
from app.services.context import Context
from app.settings import Settings

_PROGRESS_SECONDS = 0.25


def _send(message: dict[str, Any]) -> None:
    sys.stdout.write(json.dumps(message) + "\n")
    sys.stdout.flush()


def _listen(job_ids: "queue.SimpleQueue[str]") -> None:
    for line in sys.stdin:
        job_ids.put(line.strip())
    os._exit(0)


def main() -> None:
    job_ids: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(job_ids,), daemon=True).start()
    prepare_numerics()
    from app.services import calibrations, warm_up  # noqa: PLC0415 (after prepare_numerics)

    context = Context.of(Settings())
    configure_logs(context.settings.log_level)
    warm_up.warm_calibration()
    os.nice(19)
    _send({"ready": True})
    last_sent = 0.0

    def progress(share: float) -> None:
        nonlocal last_sent
        if time.monotonic() - last_sent > _PROGRESS_SECONDS:
            last_sent = time.monotonic()
            _send({"progress": share})

    while True:
        job_id, last_sent = job_ids.get(), time.monotonic()
        try:
            _send(calibrations.run(context, job_id, progress))
        except Unavailable:
            _send({"retry": True})
        except Problem as problem:
            _send({"error": problem.document()})
        except Exception:
            log.exception("calibration crashed", extra={"fields": {"job": job_id}})
            fault = Problem(
                "internal_error", "the calibration met a fault: the worker's log has it"
            )
            _send({"error": fault.document()})


if __name__ == "__main__":
    main()
