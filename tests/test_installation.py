"""run/setup, run/solve and run/env against a mock environment, and what a broken installation says."""

import json
import os
import re
import shlex
import subprocess
import sys

import pytest
from ranks import ENVIRONMENT, ROOT

from hjpetsc.parallel import installation

# Records pip's arguments, and fails if they hold $REFUSE.
PYTHON = """
if [[ $1 == -c ]]; then echo 1.24.2; exit; fi
echo "$*" >>"$HJPETSC_ENV/pip"
[[ $* != *${REFUSE:-nothing}* ]]
"""
OTHER_NUMPY = "numpy.dtype size changed, may indicate binary incompatibility. Expected 96 from C header, got 88"


@pytest.fixture
def shell(tmp_path):
    """Runs a command in the checkout. Returns what it printed, and the calls of pip that it made."""
    (tmp_path / "bin").mkdir()
    (tmp_path / "hjpetsc.env").touch()
    for name, text in {"python": PYTHON, "mpiexec": "echo solving"}.items():
        (tmp_path / "bin" / name).write_text(f"#!/usr/bin/env bash\n{text}")
        (tmp_path / "bin" / name).chmod(0o755)

    def run(command, **variables):
        (tmp_path / "pip").write_text("")
        env = {"PATH": os.environ["PATH"], "HJPETSC_ENV": str(tmp_path), **variables}
        done = subprocess.run(["bash", "-ec", command], cwd=ROOT, env=env, capture_output=True, text=True, check=True)
        return done.stdout + done.stderr, (tmp_path / "pip").read_text().splitlines()

    return run


def test_set_up_tries_numba_once_and_keeps_numpy(shell):
    printed, calls = shell("run/setup all", REFUSE="numba")
    assert "carrying on without numba" in printed
    assert ["numba" in call for call in calls] == [False, True] and "h5py" in calls[0]
    assert all(call.endswith(" numpy==1.24.2") for call in calls)
    assert shell("run/setup all") == ("", [])
    printed, calls = shell("run/setup fast")
    assert len(calls) == 1 and "numba" in calls[0] and "carrying on" not in printed


@pytest.mark.parametrize(
    ("options", "installs"),
    [
        *((f"-hj_speed model.{suffix} -hj_source 0,0", True) for suffix in ("nc", "TIF", "mat", "sgy")),
        ("-hj_output u.png,u.npy", True),
        ("-hj_speed my.mat.npy -hj_output u.vtr", False),
    ],
)
def test_run_solve_installs_what_its_files_need_or_carries_on(shell, options, installs):
    printed, calls = shell(f"run/solve {options}", REFUSE="h5py")
    assert "solving" in printed and any("h5py" in call for call in calls) == installs


def test_the_environment_oversubscribes_only_outside_batch_jobs(shell):
    show = "echo ${OMPI_MCA_rmaps_base_oversubscribe:-no}${PRTE_MCA_rmaps_default_mapping_policy:-}"
    printed, _ = shell(f". run/env; {show}; PBS_JOBID=7; . run/env; {show}")
    assert printed.split() == ["1:oversubscribe", "no"]
    assert shell(f". run/env; {show}", SLURM_JOB_ID="7", OMPI_MCA_rmaps_base_oversubscribe="1")[0] == "1\n"


@pytest.mark.parametrize("start", [["-m", "hjpetsc"], ["-c", "from hjpetsc import solve"]], ids=["command", "Python"])
def test_a_newer_numpy_gets_one_message_with_the_remedy(tmp_path, start):
    (tmp_path / "petsc4py.py").write_text(f"raise ValueError({OTHER_NUMPY!r})")
    (tmp_path / "numpy-9.0.dist-info").mkdir()
    (tmp_path / "numpy-9.0.dist-info/METADATA").write_text("Name: numpy\nVersion: 9.0\n")
    done = subprocess.run([sys.executable, *start], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 1 and done.stderr.count("size changed") == 1
    assert re.search(r"petsc4py was built for another NumPy.*NumPy 9.0 hides.*`numpy==[12]\.", done.stderr)
    assert ("Traceback" in done.stderr) == (start[0] == "-c")


@pytest.mark.parametrize("scalar", ["complex128", "float32"])
def test_a_petsc_with_other_scalars_is_named(tmp_path, scalar):
    (tmp_path / "petsc4py").mkdir()
    (tmp_path / "petsc4py/__init__.py").touch()
    (tmp_path / "petsc4py/lib.py").write_text(
        f"import numpy, sys\nScalarType = numpy.{scalar}\nImportPETSc = lambda: sys.modules[__name__]"
    )
    command = [sys.executable, "-m", "hjpetsc"]
    done = subprocess.run(command, cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 1 and f"built for {scalar} scalars" in done.stderr and "Traceback" not in done.stderr


def test_a_missing_petsc_dir_gets_the_line_that_sets_it(tmp_path, monkeypatch):
    (tmp_path / "petsc3.18/gnu-real" / installation.DEBIAN_PACKAGES / "petsc4py").mkdir(parents=True)
    monkeypatch.setattr(installation, "DEBIAN_PETSC_DIRS", f"{tmp_path}/petsc*/*-real")
    monkeypatch.delenv("PETSC_DIR", raising=False)
    monkeypatch.setitem(sys.modules, "petsc4py", None)
    remedy = f"PETSC_DIR is not set.*`export PETSC_DIR={tmp_path}/petsc3.18/gnu-real`"
    with pytest.raises(ImportError, match=remedy), installation.explaining_imports():
        import petsc4py  # noqa: F401
    with pytest.raises(ValueError, match="unrelated"), installation.explaining_imports():
        raise ValueError("unrelated")


@pytest.mark.skipif("HJPETSC_TRY_INSTALL" not in os.environ, reason="needs Debian's petsc4py, PyPI and two minutes")
def test_the_documented_pip_steps_work_in_a_new_environment(tmp_path):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/install.md").read_text(), re.DOTALL)
    steps = [line for block in blocks if "pip install" in block for line in block.splitlines() if "sudo" not in line]
    subprocess.run(["git", "checkout-index", "--all", f"--prefix={tmp_path}/"], cwd=ROOT, check=True)
    steps += ["pip wheel --no-deps --wheel-dir ~ .", "cd ~", "python -m hjpetsc -hj_output u.nc,u.png"]
    for name, source in (("wheel", "hjpetsc-*.whl"), ("git", shlex.quote(f"git+{ROOT.as_uri()}"))):
        steps += ["pip uninstall -y hjpetsc", f"pip install --no-deps {source}"]
        steps += [f"mpiexec -n 2 python -m hjpetsc -hj_report {name}.json"]
    script = "\n".join(steps)
    env = {name: value for name, value in ENVIRONMENT.items() if name not in ("PETSC_DIR", "PYTHONPATH")}
    (tmp_path / "home").mkdir()
    subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=env | {"HOME": str(tmp_path / "home")}, check=True)
    assert (tmp_path / "home/u.nc").stat().st_size > 80_000
    for name in ("wheel", "git"):
        assert json.loads((tmp_path / f"home/{name}.json").read_text())["error_max"] < 2e-4
