"""Start the service on a fresh SQLite file, run the whole chain on the simulated market, and go on
serving. Every step is an `obligor` command, shown as it runs."""

import json
import os
import shlex
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx

DATE = "2025-12-31"
MARKET = Path(os.path.relpath(Path(__file__).parent / "simulated"))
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
    while service.poll() is None:
        try:
            if httpx.get(f"{url}/readyz", trust_env=False).is_success:
                return
        except httpx.TransportError:
            pass
        time.sleep(0.2)
    sys.exit(log.read_text())


def show_the_chain() -> None:
    for arguments in IMPORTS:
        obligor("import", *arguments)
    for request in CALIBRATIONS:
        obligor("calibrate", json.dumps(request), quiet=True)
    obligor("models")
    book = ["price", "--date", DATE, "--issuer", "ACME", "--quotes", "market"]
    obligor(*book, "--model", "ACME-call", "--measures", "clean_price,model_price,decomposition")
    measures = "clean_price,yield_to_worst,z_spread,oas,effective_duration,default_probability"
    obligor(*book, "--model", "corp.ACME", "--hull-white", "0.03", "0.012", "--measures", measures)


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
    print("Starting on a simulated market. The first start compiles for half a minute.", flush=True)
    with (folder / "log").open("wb") as log:
        service = subprocess.Popen([*OBLIGOR, "serve", "--port", str(port)], stderr=log)
    try:
        wait_until_ready(url, service, folder / "log")
        show_the_chain()
        print(f"\nConsole: {url}/   API: {url}/docs   Ctrl-C stops the service.", flush=True)
        service.wait()
    except KeyboardInterrupt:
        pass
    finally:
        service.terminate()
        service.wait()


if __name__ == "__main__":
    main()
