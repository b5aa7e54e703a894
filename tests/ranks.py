"""Run hjpetsc, or a short script, on real MPI ranks."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# Taken before this process starts MPI, whose variables would confuse a nested mpiexec.
ENVIRONMENT = {**os.environ, "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")])}


def command(ranks, *arguments):
    return ["mpiexec", "-n", str(ranks), sys.executable, *map(str, arguments)]


def run(ranks, *arguments, cwd=None, timeout=240, env=None):
    return subprocess.run(
        command(ranks, *arguments),
        cwd=cwd,
        env={**ENVIRONMENT, **(env or {})},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
    )


def run_cli(ranks, *options, **keywords):
    return run(ranks, "-m", "hjpetsc", *options, **keywords)


def run_script(ranks, source, folder, *options):
    """Run `source` in `folder` and return its output. A failure on any rank fails the test."""
    script = Path(folder) / "script.py"
    script.write_text(textwrap.dedent(source))
    done = run(ranks, "-m", "mpi4py", script, *options, cwd=folder)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
