"""A real dask scheduler and workers on loopback, started as users start them."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager

from tests.support.commands import ROOT


@contextmanager
def cluster(folder, workers, without_farfield=()):
    """Yields the address, and the processes of the scheduler and then the workers.

    `without_farfield` names the programs, "scheduler" or "worker", that cannot import it.
    """
    from distributed import Client

    bare = folder / "bare"
    if without_farfield:
        bare.mkdir()
        (bare / "farfield.py").write_text("raise ModuleNotFoundError('No module named farfield')")

    def start(*words):
        command = [
            sys.executable,
            "-m",
            "dask",
            *map(str, words),
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        variables = os.environ | {
            "PYTHONPATH": str(bare if words[0] in without_farfield else ROOT),
            "OMP_NUM_THREADS": "1",
            "OPENBLAS_NUM_THREADS": "1",
        }
        started.append(
            subprocess.Popen(
                [*command, "--dashboard-address", "127.0.0.1:0"], cwd=folder, env=variables, **quiet
            )
        )

    started, record = [], folder / "scheduler.json"
    record.unlink(missing_ok=True)
    try:
        start("scheduler", "--port", 0, "--scheduler-file", record)
        while not (record.exists() and record.read_text().rstrip().endswith("}")):
            assert started[0].poll() is None
            time.sleep(0.05)
        address = json.loads(record.read_text())["address"]
        for _ in range(workers):
            start("worker", address, "--nthreads", 1, "--no-nanny", "--memory-limit", 0)
        with Client(address) as client:
            client.wait_for_workers(workers, timeout=120)
        yield address, started
    finally:
        for process in started:
            process.kill()
            process.wait()
