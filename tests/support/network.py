"""What stands between the service and Postgres: a relay that can fail, and PgBouncer."""

import os
import select
import shutil
import socket
import subprocess
import tempfile
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

from sqlalchemy import make_url

from tests.support.processes import until
from tests.support.resources import need


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def _at(url, port):
    return make_url(url).set(host="127.0.0.1", port=port).render_as_string(hide_password=False)


class Relay:
    """`url` reaches the same database through it."""

    def __init__(self, url):
        self._target = make_url(url).host, make_url(url).port or 5432
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._lines, self._silent = set(), set()
        self.url = _at(url, self._listener.getsockname()[1])
        self.new_lines = "work"
        """Or "hang", or "close"."""
        threading.Thread(target=self._accept, daemon=True).start()

    def silence(self):
        """The open connections stay open, and carry nothing more."""
        self._silent |= self._lines

    def cut(self):
        for line in list(self._lines):
            for end in line:
                with suppress(OSError):
                    end.shutdown(socket.SHUT_RDWR)
        self._silent.clear()

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                if self.new_lines == "close":
                    near.close()
                    continue
                self._lines.add(line := (near, socket.create_connection(self._target)))
                if self.new_lines == "hang":
                    self._silent.add(line)
                threading.Thread(target=self._carry, args=[line], daemon=True).start()

    def _carry(self, line):
        near, far = line
        with near, far, suppress(OSError):
            for end in line:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                ready = select.select(line, [], [])[0][0]
                while line in self._silent:
                    threading.Event().wait(0.1)
                if not (data := ready.recv(65536)):
                    break
                (far if ready is near else near).sendall(data)
        self._lines.discard(line)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.cut()


@contextmanager
def pgbouncer(url):
    """The URL of the same database behind a pool in transaction mode."""
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    need("pgbouncer", program, "no pgbouncer")
    target, port = make_url(url), free_port()
    password = f" password={target.password}" if target.password else ""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        Path(folder, "pool.ini").write_text(
            f"[databases]\n* = host={target.host} port={target.port or 5432} "
            f"user={target.username}{password}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\nserver_round_robin = 1\n"
        )
        user = "nobody" if os.geteuid() == 0 else None
        with subprocess.Popen([program, "-q", f"{folder}/pool.ini"], user=user) as pool:
            try:
                until(lambda: _listens(port), 20)
                yield _at(url, port)
            finally:
                pool.kill()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
