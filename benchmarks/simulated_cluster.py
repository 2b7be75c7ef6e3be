"""How busy a large cluster stays. The scheduler and the workers are real, but each task only sleeps for 10 s.

Usage: python -m benchmarks.simulated_cluster [CORES]. The sweep, the scheduler and each quarter of the workers
are a process.
"""

import asyncio
import gc
import logging
import multiprocessing
import os
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

import dask.config
import numpy as np
import psutil
from distributed import Client, Scheduler, Worker

import sweep
from kernels.columns import curve_columns
from sweep.jobs.job import Task
from sweep.jobs.outcome import Cost

SECONDS = 10.0
THREADS = 32
HOSTS = 4
ROUNDS = 6
LOOPBACK: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
logging.getLogger("distributed").setLevel(logging.ERROR)
# A real worker watches itself on its own node. Here all of them share one event loop, which that would fill.
LESS_SELF_MONITORING = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "10s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "1s",
}
SPANS: list[tuple[float, float]] = []


def sleep(task: Task, *arguments: Any) -> dict[str, np.ndarray]:
    started = time.time()
    monitor = arguments[-1]
    monitor.report(0.0)
    time.sleep(SECONDS)
    monitor.report(1.0)
    SPANS.append((started, time.time()))
    return {"curves": np.zeros((task.job.time.points, curve_columns(task.job.chain).size))}


Task.compute = sleep
Task.cost = Cost(SECONDS, 2**20)


def run_scheduler(addresses: Any) -> None:
    async def main() -> None:
        async with Scheduler(port=0, dashboard=True, **LOOPBACK) as scheduler:
            addresses.put(scheduler.address)
            await scheduler.finished()

    asyncio.run(main())


def run_workers(address: str, count: int, stop: Any, spans: Any) -> None:
    async def main() -> None:
        workers = [await Worker(address, nthreads=THREADS, memory_limit="64GB", **LOOPBACK) for _ in range(count)]
        gc.freeze()  # one collection would stop eight workers
        await asyncio.to_thread(stop.wait)
        spans.put(SPANS)
        await workers[0].finished()

    sys.setswitchinterval(1)  # or a thousand threads that wait for the GIL spend both cores on asking for it
    with dask.config.set(LESS_SELF_MONITORING):
        asyncio.run(main())


def read_clocks(readings: list[tuple[float, float]]) -> None:
    """The time, and the CPU time of all threads of this process."""
    while True:
        readings.append((time.time(), time.process_time()))
        time.sleep(0.25)


def measure(cores: int) -> None:
    context = multiprocessing.get_context("spawn")
    queue = context.Queue()
    stop = context.Event()
    (scheduler := context.Process(target=run_scheduler, args=(queue,), daemon=True)).start()
    address = queue.get()
    share = address, cores // THREADS // HOSTS, stop, queue
    hosts = [context.Process(target=run_workers, args=share, daemon=True) for _ in range(HOSTS)]
    for host in hosts:
        host.start()
    grid = {"N": 4, "delta": 1, "gamma": {"start": 0.1, "stop": 1, "num": ROUNDS * cores}, "mu": 0.1}
    spec = {"solvers": "exact", "fluctuations": False, "grid": grid, "time": {"stop": 50}}
    watched = {"sweep": [psutil.Process()], "scheduler": [psutil.Process(scheduler.pid)]}
    watched["workers"] = [psutil.Process(host.pid) for host in hosts]

    def cpu_seconds() -> dict[str, float]:
        return {name: sum(sum(each.cpu_times()[:2]) for each in some) for name, some in watched.items()}

    with Client(address) as client, tempfile.TemporaryDirectory() as store:
        client.wait_for_workers(cores // THREADS)
        os.nice(10)  # real workers do not share their cores with the sweep's process
        run = sweep.run  # which imports it
        before = cpu_seconds()
        readings = [(time.time(), time.process_time())]
        threading.Thread(target=read_clocks, args=[readings], daemon=True).start()
        assert (run(spec, client=client, store=store, progress=False).status == "done").all()
        used = {name: seconds - before[name] for name, seconds in cpu_seconds().items()}
        readings.append((time.time(), time.process_time()))
        times, cpu = np.transpose(sorted(readings))
        all_stored = max(entry.stat().st_mtime for entry in Path(store).glob("results/*/*.npz"))
    stop.set()
    starts, ends = np.transpose([span for _ in hosts for span in queue.get()])
    for process in (*hosts, scheduler):
        process.kill()
    busy = len(starts) * SECONDS / cores / (ends.max() - starts.min())
    first, last = np.sort(starts)[[cores - 1, -1]]
    steady = ((starts + SECONDS).clip(first, last) - starts.clip(first, last)).sum() / cores / (last - first)
    shares = f"{steady:.1%} busy once all have started, {busy:.1%} from first start to last end"
    print(f"{cores} cores: {shares}")
    used["sweep, before the Dataset"] = np.interp(all_stored, times, cpu) - cpu[0]
    for name in ("sweep", "sweep, before the Dataset", "scheduler", "workers"):
        print(f"{1000 * used[name] / (ROUNDS * cores):.2f} ms of CPU time for each task: {name}", flush=True)


if __name__ == "__main__":
    measure(int(sys.argv[1]) if sys.argv[1:] else 1024)
