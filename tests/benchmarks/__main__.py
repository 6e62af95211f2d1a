"""Run the benchmarks: all of them, or those named. Each gets a process, and one thread."""

import os
import subprocess
import sys

NAMES = (
    "postmg",
    "kriging",
    "searches",
    "predict",
    "masks",
    "variables",
    "zeros",
    "blocks",
    "domains",
    "zones",
    "series",
    "geology",
    "variogram",
    "postmvmg",
    "simulation",
    "stores",
    "scaling",
    "runs",
    "satellite",
    "files",
    "drilling",
    "rasters",
    "accuracy",
    "defaults",
)
THREADS = (*(f"{n}_NUM_THREADS" for n in ("OMP", "OPENBLAS", "MKL", "RAYON")), "BLOSC_NTHREADS")

failed = False
for name in sys.argv[1:] or NAMES:
    if name not in NAMES:
        sys.exit(f"There is no benchmark {name!r}. Choose from {', '.join(NAMES)}.")
    print(f"\n{name}", flush=True)
    environment = {**os.environ, **dict.fromkeys(THREADS, "1")}
    command = [sys.executable, "-m", f"tests.benchmarks.{name}"]
    failed |= subprocess.run(command, env=environment).returncode != 0
sys.exit(failed)
