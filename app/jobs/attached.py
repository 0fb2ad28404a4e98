"""The worker of `obligor serve`, which writes a line once the database is migrated."""

import sys
import threading

from app.jobs.pool import ComputePool
from app.logs import configure_logs
from app.runtime import prepare_numerics
from app.services.context import Context
from app.settings import Settings


def main() -> None:
    prepare_numerics()
    context, stop = Context.of(Settings()), threading.Event()
    configure_logs(context.settings.log_level)
    pool = ComputePool(context.settings.worker_slots)
    from app.jobs.worker import run_worker  # noqa: PLC0415 (after prepare_numerics)

    if not sys.stdin.readline():
        return

    def watch() -> None:
        sys.stdin.read()
        stop.set()

    threading.Thread(target=watch, daemon=True).start()
    run_worker(context, pool, stop)


if __name__ == "__main__":
    main()
