"""Run the service's processes."""

import gc
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.common import Failure
from app.runtime import prepare_numerics, start_module

if TYPE_CHECKING:
    from app.services.context import Context

commands = typer.Typer()


def local_context() -> "Context":
    """The database that the settings name, not yet migrated."""
    from pydantic import ValidationError

    from app.logs import configure_logs
    from app.services.context import Context
    from app.settings import Settings

    try:
        settings = Settings()
    except ValidationError as error:
        faults = (f"OBLIGOR_{str(e['loc'][0]).upper()}: {e['msg']}" for e in error.errors())
        raise Failure("; ".join(faults)) from None
    configure_logs(settings.log_level)
    return Context.of(settings)


class _AttachedWorker:
    """A worker process that starts again if it dies, and ends when this process does."""

    def __init__(self) -> None:
        self._stopping = threading.Event()
        self._process = start_module("app.jobs.attached")

    def release(self) -> None:
        """Once the database is migrated."""
        threading.Thread(target=self._supervise, daemon=True).start()

    def _supervise(self) -> None:
        while True:
            assert self._process.stdin is not None
            with suppress(OSError, ValueError):
                self._process.stdin.write(b"\n")
                self._process.stdin.flush()
            self._process.wait()
            if self._stopping.wait(1):
                return
            self._process = start_module("app.jobs.attached")

    def stop(self) -> None:
        self._stopping.set()
        self._process.terminate()
        try:
            self._process.wait(10)
        except subprocess.TimeoutExpired:
            self._process.kill()


@commands.command()
def serve(
    host: Annotated[
        str, typer.Option(help="Anything but loopback needs an API key to exist.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
    worker: Annotated[bool, typer.Option(help="Also run a worker.")] = True,
) -> None:
    """Migrate the database, and run the API and a worker."""
    prepare_numerics()
    context = local_context()
    attached = _AttachedWorker() if worker else None
    try:
        _serve(context, host, port, attached)
    finally:
        if attached:
            attached.stop()


def _serve(context: "Context", host: str, port: int, attached: _AttachedWorker | None) -> None:
    import signal

    import uvicorn

    from app.jobs.queue import prepare_database

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0))
    prepare_database(context)

    from app.api.access import is_loopback
    from app.api.application import create_app, warm
    from app.logs import event
    from app.services.keys import keys_in_force

    if not is_loopback(host) and keys_in_force(context) is None:
        raise Failure(
            f"without API keys the service binds only to loopback, not {host}: "
            "run `obligor keys create`"
        )
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=2048
        )
    except OSError as error:
        raise Failure(f"cannot listen on {host}:{port}: {error.strerror}") from None
    if attached:
        attached.release()
    app = create_app(context)
    threading.Thread(target=warm, args=(app,), daemon=True).start()
    # A small request needs the interpreter a dozen times, and should not wait 5 ms for each.
    sys.setswitchinterval(0.0005)
    gc.set_threshold(200_000)
    event("listening", url=f"http://{host}:{listener.getsockname()[1]}")
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=5,
        timeout_keep_alive=75,
    )
    uvicorn.Server(config).run([listener])


@commands.command()
def worker() -> None:
    """Run calibrations from the queue, beside any number of other workers."""
    from app.jobs.pool import ComputePool

    prepare_numerics()
    context = local_context()
    pool = ComputePool(context.settings.worker_slots)  # it warms up during the next imports

    from app.jobs.queue import prepare_database
    from app.jobs.worker import outlast, run_worker

    outlast(lambda: prepare_database(context), seconds=30)
    run_worker(context, pool, threading.Event())
