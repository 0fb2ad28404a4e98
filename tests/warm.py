"""Compile the kernels once, so that parallel test processes do not each do it."""

import subprocess
import sys

_CODE = (
    "from app.runtime import prepare_numerics as p; p(); from app.services import warm_up as w; "
    "w.warm_{}()"
)

if __name__ == "__main__":
    both = [
        subprocess.Popen([sys.executable, "-c", _CODE.format(part)])
        for part in ("pricing", "calibration")
    ]
    sys.exit(max(process.wait() for process in both))
