"""Run one job in a process of its own, so that its peak memory and its time are its own."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).parent
PEERS = Path(sys.prefix) / "peers" / "bin" / "python"


def ours(ranks=1, environment=None, **job):
    command = ["mpiexec", "-n", str(ranks), sys.executable, HERE / "ours.py", json.dumps(job)]
    return _result(command, env=os.environ | (environment or {}))


def peer(**job):
    """On one core, as hjpetsc's one rank is."""
    core = {min(os.sched_getaffinity(0))}
    return _result([PEERS, HERE / "peers.py", json.dumps(job)], preexec_fn=lambda: os.sched_setaffinity(0, core))


def dry_run(ranks, *options):
    command = [sys.executable, "-m", "hjpetsc", "-hj_dry_run_ranks", str(ranks), *options]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def say(measure, value):
    print(f"{measure:58} {value}", flush=True)


def medians(*jobs, rounds=3):
    """The median report of each job. The jobs take turns, so that a slow spell of the machine hits all alike."""
    runs = [[ours(**job) for job in jobs] for _ in range(rounds)]
    return [sorted(reports, key=lambda r: r["seconds"])[rounds // 2] for reports in zip(*runs, strict=True)]


def timed(solver, *arguments):
    """In this process: the result, and the processor's time."""
    began = time.process_time()
    result = solver(*arguments)
    return result, time.process_time() - began


def steps(report, kind):
    return sum(stage[f"{kind}_steps"] for stage in report["stages"])


def _result(command, **keywords):
    done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True, check=True, **keywords)
    return json.loads(done.stdout.splitlines()[-1])
