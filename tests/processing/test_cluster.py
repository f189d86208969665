"""A cluster that fails. `test_kinds.py` builds every kind on one that loses a worker."""

import socket
import time

import pytest

from farfield.errors import FarfieldError
from farfield.processing import cluster as module
from farfield.processing.cluster import QUEUED_PER_WORKER, ClusterRunner
from tests.support.cluster import cluster


def test_an_address_that_does_not_answer_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(FarfieldError, match=f"{address}: no dask scheduler answers"):
            next(ClusterRunner(address, tmp_path).completed(abs, [(1,)]))


def test_calls_go_in_batches_to_fit_workers_until_the_scheduler_dies(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "CONNECT_SECONDS", 3)
    with cluster(tmp_path, workers=1, without_farfield=["scheduler"]) as (address, (scheduler, _)):
        runner = ClusterRunner(address, tmp_path)
        folders = [tmp_path / f"call {number}" for number in range(20)]
        calls = runner.completed(type(tmp_path).mkdir, [(folder,) for folder in folders])
        next(calls)
        time.sleep(0.3)
        assert sum(folder.exists() for folder in folders) <= QUEUED_PER_WORKER
        assert len(list(calls)) == len(folders) - 1
        assert sorted(runner.map_io(abs, [(-1,), (-2,)])) == [1, 2]

        with pytest.raises(FarfieldError, match=r"a worker on .+No such file.+absent\.tif"):
            next(runner.completed(open, [(tmp_path / "absent.tif",)]))
        runner.warm(["tabnanny"])
        assert runner.map_io(eval, [("'tabnanny' in __import__('sys').modules", {})] * 2)[-1]

        astray = ClusterRunner(address, tmp_path / "elsewhere")
        with pytest.raises(FarfieldError, match="a worker cannot see"):
            next(astray.completed(abs, [(1,)]))
        astray.close()
        with monkeypatch.context() as patch, pytest.raises(FarfieldError, match="this build 99"):
            patch.setattr(module, "_version", lambda: "99")
            next(runner.completed(abs, [(1,)]))

        monkeypatch.setattr(module, "RECOUNT_SECONDS", 0)
        calls = runner.completed(time.sleep, [(0.05,)] * 100)
        next(calls)
        scheduler.kill()
        with pytest.raises(FarfieldError, match="the scheduler went away"):
            list(calls)
        with pytest.raises(FarfieldError, match="the scheduler went away"):
            next(runner.completed(abs, [(1,)]))  # As between two waves.
        runner.close()


def test_a_worker_without_farfield_stops_the_build(tmp_path):
    with cluster(tmp_path, workers=1, without_farfield=["worker"]) as (address, _):
        runner = ClusterRunner(address, tmp_path)
        runner.warm(["json"])
        with pytest.raises(FarfieldError, match="a worker needs Farfield"):
            next(runner.completed(abs, [(1,)]))
        runner.close()
