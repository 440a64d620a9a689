"""Run large grids on a local Dask cluster of two workers, and check that it scales.

`python cluster.py killed` runs whole years of case9241pegase, which needs pandapower. One worker is
killed on the way, and the result must be that of threads.
`python cluster.py tenfold` runs case2000 at some samples, and at ten times as many. The workers'
memory must stay flat, and the scheduler must have only a few tasks to do at a time.
"""

import logging
import sys
import threading
import time
import warnings
from contextlib import contextmanager

import cases
import pandas as pd
import psutil
from distributed import Client, LocalCluster

WORKERS = 2
MOST_TASKS = 4 * WORKERS  # that are waiting or running


class Watch(threading.Thread):
    """Notes the peaks of a run. If asked, kills a busy worker once the first result is in."""

    def __init__(self, cluster, kill):
        super().__init__(daemon=True)
        self.cluster, self.kill = cluster, kill
        self.ended = threading.Event()
        self.seen = set()
        self.most_tasks = self.worker_gb = self.killed = 0

    def run(self):
        while not self.ended.wait(0.02):
            tasks = [
                t for t in self.cluster.scheduler.tasks.copy().values() if "srpm-task" in t.key
            ]
            has_result = bool(self.seen - {task.key for task in tasks})
            self.seen.update(task.key for task in tasks)
            unfinished = sum(
                task.state not in ("memory", "released", "forgotten") for task in tasks
            )
            self.most_tasks = max(self.most_tasks, unfinished)
            busy = {worker.address for task in tasks if (worker := task.processing_on)}
            for nanny in self.cluster.workers.values():
                if nanny.pid and psutil.pid_exists(nanny.pid):
                    self.visit(
                        psutil.Process(nanny.pid), has_result and nanny.worker_address in busy
                    )

    def visit(self, process, may_kill):
        self.worker_gb = max(self.worker_gb, process.memory_info().rss / 1e9)
        if self.kill and may_kill and not self.killed:
            process.kill()
            self.killed += 1


@contextmanager
def watched_cluster(kill=False):
    options = {"threads_per_worker": 1, "dashboard_address": None, "memory_limit": 0}
    with LocalCluster(n_workers=WORKERS, host="127.0.0.1", **options) as cluster:
        watch = Watch(cluster, kill)
        with Client(cluster) as client:
            watch.start()
            try:
                yield client, watch
            finally:
                watch.ended.set()
                watch.join()


def on_cluster(n, samples, kill=False):
    with watched_cluster(kill) as (client, watch):
        start = time.perf_counter()
        result = n.srpm.assess(samples=samples, client=client, progress=False)
        print(
            f"{samples} samples: {time.perf_counter() - start:.0f} s, {len(watch.seen)} tasks, "
            f"at most {watch.most_tasks} at a time, {watch.worker_gb:.2f} GB on a worker, "
            f"{watch.killed} killed",
            flush=True,
        )
    return result, watch


def killed(samples=4):
    n = cases.case_9241(cases.YEAR)
    start = time.process_time()
    expected = n.srpm.assess(samples=samples, workers=1, progress=False)
    print(
        f"{samples} samples on one thread: {time.process_time() - start:.0f} s CPU, "
        f"{len(expected.states.weight)} short states",
        flush=True,
    )
    result, watch = on_cluster(n, samples, kill=True)
    for name in ("metrics", "buses", "resources", "flowgates"):
        pd.testing.assert_frame_equal(
            getattr(result, name), getattr(expected, name), check_exact=True
        )
    return {"a worker was killed, and no digit changed": watch.killed == 1}


def tenfold(samples=8):
    n = cases.case_2000()
    few, many = (on_cluster(n, count)[1] for count in (samples, 10 * samples))
    return {
        "a worker's memory grows by under a tenth": many.worker_gb < 1.1 * few.worker_gb,
        "tasks are submitted as results return": many.most_tasks <= MOST_TASKS < len(many.seen),
    }


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    targets = {"killed": killed, "tenfold": tenfold}[sys.argv[1]]()
    for target, met in targets.items():
        print(f"{target}: {'met' if met else 'MISSED'}")
    sys.exit(not all(targets.values()))
