"""Show that a slow step is alive. As a script, it runs a command; it needs no package."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

_LOG_SECONDS = 10


def until(is_done: Callable[[], bool], what: str, state: Callable[[], str]) -> None:
    """A terminal gets one line that changes, and a log a line now and then."""
    began, told, on_terminal = time.monotonic(), -_LOG_SECONDS, sys.stdout.isatty()
    while not is_done():
        seconds = round(time.monotonic() - began)
        line = f"{what}, {seconds} s: {state()}"[:78]
        if on_terminal:
            print(f"\r{line:<78}", end="", flush=True)
        elif seconds >= told + _LOG_SECONDS:
            print(line, flush=True)
            told = seconds
        time.sleep(0.25)
    print(
        "\r" * on_terminal + f"{what}: done in {time.monotonic() - began:.0f} s".ljust(78),
        flush=True,
    )


def main() -> None:
    what, *command = sys.argv[1:]
    with tempfile.NamedTemporaryFile() as log, open(log.name, errors="replace") as reader:  # noqa: PTH123
        process, lines = subprocess.Popen(command, stdout=log, stderr=log), ["starting"]

        def last_step() -> str:
            lines.extend(reader)
            steps = (
                line for line in reversed(lines) if line.startswith(("Collecting", "Installing"))
            )
            return " ".join(next(steps, "starting").split()[:2])

        until(lambda: process.poll() is not None, what, last_step)
        if process.returncode:
            sys.exit("".join([*lines[1:], *reader]))


if __name__ == "__main__":
    main()
