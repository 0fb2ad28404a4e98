"""Process set-up: what must precede importing NumPy and numba, and child processes."""

import gc
import hashlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def prepare_numerics() -> None:
    """Give BLAS one thread, and numba a cache that works in a read-only install."""
    gc.set_threshold(50_000)  # at the default, a quarter of the imports' time goes on collections
    for variable in _BLAS_THREADS:
        os.environ.setdefault(variable, "1")
    os.environ["NUMBA_CACHE_DIR"] = str(_cache_root() / _kernel_digest())


def _cache_root() -> Path:
    if chosen := os.environ.get("OBLIGOR_CACHE_DIR"):
        return Path(chosen)
    try:
        root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "obligor"
        root.mkdir(parents=True, exist_ok=True)
        if os.access(root, os.W_OK):
            return root
    except (OSError, RuntimeError):
        pass
    # The cache holds executable code, so a shared, guessable folder will not do.
    os.environ["OBLIGOR_CACHE_DIR"] = private = tempfile.mkdtemp(prefix="obligor-")
    return Path(private)


def _kernel_digest() -> str:
    """Name the cache after all kernel sources: numba misses a change in a callee's file."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"\n@kernel" in source:
            digest.update(source)
    return digest.hexdigest()[:16]


def start_module(module: str, **options: Any) -> "subprocess.Popen[bytes]":
    """Run one of the package's modules as a child, whose standard input closes when we end."""
    command = [sys.executable, "-P", "-m", module]
    return subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True, **options)
