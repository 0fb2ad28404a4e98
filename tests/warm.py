"""Compile the modules and the kernels once, so that the tests' many processes do not each do it."""

import compileall
import subprocess
import sys

_CODE = "from app.runtime import prepare_numerics as p; p(); from app.services import warm_up as w"

if __name__ == "__main__":
    for folder in ("app", "demo", "migrations", "obligor"):
        compileall.compile_dir(folder, quiet=1)
    both = [
        subprocess.Popen([sys.executable, "-c", f"{_CODE}; w.warm_{first}(); w.warm_{second}()"])
        for first, second in (("pricing", "rarer_pricing"), ("calibration", "marking"))
    ]
    sys.exit(max(process.wait() for process in both))
