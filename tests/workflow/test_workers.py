"""Workers that die, never come, or have another qptwin."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest

import qptwin
from qptwin import _workers
from qptwin._parallel import as_finished
from qptwin._workers import LocalWorkers, WorkerDiedError


@pytest.mark.parametrize(
    "kind", [LocalWorkers, partial(ProcessPoolExecutor, mp_context=multiprocessing.get_context("spawn"))]
)
def test_a_dead_worker_loses_only_its_own_task(kind):
    tasks = [(k, partial(os._exit, 1) if k == 1 else partial(pow, k, 2)) for k in range(8)]
    with kind(2) as pool:
        found = dict(as_finished(tasks, pool))
    assert isinstance(found.pop(1), WorkerDiedError) and found == {k: k * k for k in range(8) if k != 1}


def test_the_workers_that_take_over_neither_fork_nor_run_the_script_again(tmp_path):
    script = tmp_path / "unguarded.py"
    script.write_text(
        "import os, sys; from qptwin._workers import LocalWorkers; print('started'); sys.marked = True\n"
        'with LocalWorkers(1) as pool: print(pool.submit(eval, \'hasattr(__import__("sys"), "marked")\').result())'
    )
    assert subprocess.check_output([sys.executable, script], text=True, timeout=120).split() == ["started", "False"]


def test_the_file_that_killed_its_worker_is_named(tmp_path):
    class Fatal(LocalWorkers):
        def submit(self, function, task):
            return super().submit(*((os._exit, 1) if task.args[0].name.endswith("q0.csv") else (function, task)))

    paths = [tmp_path / f"q{k}.csv" for k in range(3)]
    for path in paths:
        qptwin.write(path, qptwin.simulate("X90"))
    with Fatal(1) as pool:
        errors = [result.error for result in qptwin.fit(paths, executor=pool)]
    assert errors[1:] == [None] * 4 and "q0.csv: the fit failed: its worker process died" in errors[0]


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_killed_command_leaves_no_worker_behind():
    script = (
        "import os, time; from qptwin._workers import LocalWorkers; pool = LocalWorkers(1);"
        "print(pool.submit(os.getpid).result(), flush=True); pool.submit(time.sleep, 600).result()"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        status = Path(f"/proc/{int(parent.stdout.readline())}/stat")
        parent.send_signal(signal.SIGKILL)

    def alive():
        try:
            return status.read_text().rpartition(") ")[2][0] != "Z"
        except OSError:
            return False

    for _ in range(600):
        if alive():
            time.sleep(0.1)
    assert not alive()


def test_windows_gets_no_more_workers_than_it_allows(monkeypatch):
    monkeypatch.setattr(_workers, "sys", SimpleNamespace(platform="win32"))
    with LocalWorkers(200) as pool:
        assert pool._max_workers == 61


def test_wildcards_that_the_shell_left_are_expanded(run):
    for name in "q0.csv", "q1.csv", "q[0].csv":
        qptwin.write(name, qptwin.simulate("X90"))
    assert [name in run("fit", "q?.csv").out for name in ("q0.csv", "q1.csv", "q[0].csv")] == [True, True, False]
    assert "q[0].csv" in run("fit", "q[0].csv", "--details").out and "z*.csv" in run("fit", "z*.csv").err


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    with LocalCluster(n_workers=0, processes=False, dashboard_address=None, protocol="inproc://") as empty:
        yield empty


def test_a_cluster_without_workers_says_that_it_is_waiting(run, cluster):
    qptwin.write("q.csv", qptwin.simulate("X90"))
    original, asked = _workers.Cluster.check, threading.Event()

    def check(self):
        found = original(self)
        if not asked.is_set():
            asked.set()
            cluster.scale(1)
        return found

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_workers.Cluster, "check", check)
        shown = run("fit", "q.csv", "--scheduler", cluster.scheduler_address)
    assert shown.status == 0 and shown.err.count("has no workers. Waiting") == 1 and "EM-QPT" in shown.out


def test_workers_with_another_qptwin_or_none_are_refused_by_name(run, cluster, monkeypatch):
    qptwin.write("q.csv", qptwin.simulate("X90"))
    cluster.scale(1)
    cluster.wait_for_workers(1)
    [address] = cluster.scheduler_info["workers"]
    monkeypatch.setattr(qptwin, "__version__", "0.0.1")
    assert f"{address} has qptwin 0.0.1" in run("fit", "q.csv", "--scheduler", cluster.scheduler_address).err
    monkeypatch.setattr(_workers, "_VERSION_NAME", "no_such_package:__version__")
    shown = run("fit", "q.csv", "--scheduler", cluster.scheduler_address)
    assert shown.status == 2 and f"{address} has no qptwin" in shown.err
