import os
import time
from contextlib import closing

from farfield.processing.runner import Runner

KEPT = []


def grow():
    KEPT.append(b"x" * 160_000_000)
    time.sleep(0.55)  # loky looks at a worker's memory once a second.
    return os.getpid()


def test_a_worker_that_has_grown_is_replaced_without_a_warning(recwarn):
    with closing(Runner(2)) as runner:
        workers = dict(runner.completed(grow, [()] * 8))
    assert sorted(workers) == list(range(8))
    assert len(set(workers.values())) > 2
    assert not [each for each in recwarn if "worker" in str(each.message)]
