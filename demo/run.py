"""Start the service on a fresh SQLite file, fit the papers' models to a simulated market, mark a
simulated desk's book, and go on serving. Each `obligor` command is shown as it runs."""

import json
import os
import shlex
import signal
import socket
import subprocess
import sys
from pathlib import Path

import httpx

from app.runtime import prepare_numerics
from demo.waiting import until
from obligor import Client

DATE = "2025-12-31"
MARKET = Path(os.path.relpath(Path(__file__).parent / "simulated"))
CLOSE = MARKET.parent / "close.json"
OBLIGOR = [sys.executable, "-m", "app.cli"]

_ACME = {"quotes": "market", "bonds": {"issuer": "ACME", "callable": False}}
_TODAY = {"quotes": "market", "date": DATE}
CALIBRATIONS = [
    {"kind": "cir", "name": "rates", "yields": "par", "factor_count": 2},
    {"kind": "gaussian_var", "name": "var", "yields": "par", "factor_tenors": ["3M", "10Y"]},
    {"kind": "svensson", "name": "govt", **_TODAY, "bonds": {"issuer": "GOVT"}},
    {
        "kind": "black_cox",
        "name": "CRUX-firm",
        "rates": "govt",
        **_TODAY,
        "bonds": {"issuer": "CRUX"},
        "recovery": 0.4,
    },
    {
        "kind": "hazard",
        "name": "corp",
        "rates": "govt",
        **_TODAY,
        "bonds": {"convention": "us_corporate", "callable": False},
        "recovery": 0.4,
        "knots": [3, 10],
        "group_by": "issuer",
    },
    {"kind": "duffee", "name": "ACME", "rates": "rates", **_ACME},
    {
        "kind": "callable_intensity",
        "name": "ACME-call",
        "credit": "ACME",
        "quotes": "market",
        "bonds": {"ids": ["ACME-6.25-2031", "ACME-6.75-2035"]},
    },
    {
        "kind": "make_whole_intensity",
        "name": "ACME-mw",
        "credit": "ACME",
        "quotes": "market",
        "bonds": {"ids": ["ACME-5.75-2034"]},
    },
]
IMPORTS = [
    ["yields", str(MARKET / "yields.csv"), "--name", "par", "--basis", "par"],
    ["bonds", str(MARKET / "bonds.csv")],
    ["quotes", str(MARKET / "quotes.csv"), "--name", "market"],
]


def obligor(*arguments: str, quiet: bool = False) -> None:
    print(f"\n$ obligor {shlex.join(arguments)}", flush=True)
    done = subprocess.run([*OBLIGOR, *arguments], check=False, capture_output=quiet, text=True)
    if done.returncode:
        sys.exit(done.stderr or done.returncode)


def free_port() -> int:
    """The port in PORT, or 8000; or any, if that is taken."""
    try:
        listener = socket.create_server(("127.0.0.1", int(os.environ.get("PORT") or 8000)))
    except OSError:
        listener = socket.create_server(("127.0.0.1", 0))
    with listener:
        return int(listener.getsockname()[1])


def wait_until_ready(url: str, service: subprocess.Popen[bytes], log: Path) -> None:
    cache = Path(os.environ["NUMBA_CACHE_DIR"])

    def is_ready() -> bool:
        if service.poll() is not None:
            sys.exit(log.read_text())
        try:
            return httpx.get(f"{url}/readyz", trust_env=False).is_success
        except httpx.TransportError:
            return False

    until(is_ready, "Starting", lambda: f"{len(list(cache.rglob('*.nbc')))} kernels are compiled")


def show_the_papers_models() -> None:
    for arguments in IMPORTS:
        obligor("import", *arguments)
    for request in CALIBRATIONS:
        obligor("calibrate", json.dumps(request), quiet=True)
    book = ["price", "--date", DATE, "--issuer", "ACME", "--quotes", "market"]
    obligor(*book, "--model", "ACME-call", "--measures", "clean_price,model_price,decomposition")


def show_the_close(url: str, folder: Path) -> None:
    from demo import desk  # noqa: PLC0415 (after prepare_numerics)

    print(
        f"\nSimulating a desk's files in {os.path.relpath(folder)}, and loading them.", flush=True
    )
    with Client(url) as client:
        desk.load(client, folder)
    obligor("run", str(CLOSE), "--date", str(desk.DAYS[-2]), quiet=True)
    obligor("run", str(CLOSE), "--date", DATE, "--exceptions", "8")


def main() -> None:
    folder, port = Path(os.environ.get("DEMO_DIR") or ".demo").resolve(), free_port()
    folder.mkdir(exist_ok=True)
    for old in folder.glob("demo.db*"):
        old.unlink()
    url = f"http://127.0.0.1:{port}"
    for name in ("OBLIGOR_FIRST_KEY", "OBLIGOR_API_KEY"):
        os.environ.pop(name, None)
    os.environ.update(OBLIGOR_DATABASE_URL=f"sqlite:///{folder / 'demo.db'}", OBLIGOR_URL=url)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    prepare_numerics()
    print("All data is simulated. The first start compiles for a minute or two.", flush=True)
    with (folder / "log").open("wb") as log:
        service = subprocess.Popen([*OBLIGOR, "serve", "--port", str(port)], stderr=log)
    try:
        wait_until_ready(url, service, folder / "log")
        show_the_papers_models()
        show_the_close(url, folder)
        print(f"\nConsole: {url}/   API: {url}/docs   Ctrl-C stops the service.", flush=True)
        service.wait()
    except KeyboardInterrupt:
        pass
    finally:
        service.terminate()
        service.wait()


if __name__ == "__main__":
    main()
