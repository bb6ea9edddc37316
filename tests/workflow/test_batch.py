import os
import signal
import subprocess
import sys
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import pytest

import qptwin
from qptwin import Device


def chip(folder, count, runs=2):
    paths = [folder / f"q{k}.csv" for k in range(count)]
    for k, path in enumerate(paths):
        device = Device(depolarizing=0.01 + 0.005 * k)
        qptwin.write(path, qptwin.simulate("CZ" if k % 2 else "X90", device, runs=runs, seed=k))
    return paths


def entries(results):
    return [result.to_dict() for result in results]


class Counting(Executor):
    """Runs tasks at once, and is interrupted at a chosen one."""

    def __init__(self, interrupt_at=None):
        self.tasks, self.interrupt_at = 0, interrupt_at

    def submit(self, function, *arguments):
        self.tasks += 1
        if self.tasks == self.interrupt_at:
            raise KeyboardInterrupt
        future = Future()
        future.set_result(function(*arguments))
        return future


def test_each_file_keeps_its_own_identity(tmp_path):
    paths = chip(tmp_path, 4)
    together, apart = qptwin.fit(paths), [result for path in paths for result in qptwin.fit(path)]
    assert [r.process_fidelity.unclipped for r in together] == pytest.approx(
        [r.process_fidelity.unclipped for r in apart]
    )


def test_a_file_without_an_identity_borrows_one(tmp_path):
    data = qptwin.simulate("CZ", Device(depolarizing=0.03), runs=2)
    for name in data.processes:
        qptwin.write(tmp_path / f"{name}.csv", data.runs(name))
    results = qptwin.fit([tmp_path / "CZ.csv", tmp_path / "identity.csv"])
    assert [r.process_fidelity.unclipped for r in results] == pytest.approx(
        [r.process_fidelity.unclipped for r in qptwin.fit(data)]
    )
    qptwin.write(tmp_path / "both.csv", data)
    assert "same qubits" in qptwin.fit([tmp_path / "CZ.csv", tmp_path / "both.csv"])[1].warnings[0]


def test_results_do_not_depend_on_the_workers(tmp_path, run):
    paths = chip(tmp_path, 5)
    with ThreadPoolExecutor(3) as threads:
        assert entries(qptwin.fit(paths, executor=threads)) == entries(qptwin.fit(paths))
    assert run("fit", *paths, "--json", "--jobs", 2).out == run("fit", *paths, "--json").out


def test_a_bad_file_does_not_stop_the_rest(tmp_path):
    paths = chip(tmp_path, 2, runs=1)
    (tmp_path / "bad.csv").write_text("not counts")
    results = qptwin.fit([paths[0], tmp_path / "bad.csv", tmp_path / "absent.csv", paths[1]])
    assert [result.error is None for result in results] == [True, True, False, False, True, True]
    assert "bad.csv, line 1" in results[2].error


def test_an_interrupted_batch_resumes_and_notices_changes(tmp_path, monkeypatch):
    monkeypatch.setattr("qptwin._parallel._IN_FLIGHT", 1)
    paths, out = chip(tmp_path, 5), tmp_path / "results"
    with pytest.raises(KeyboardInterrupt):
        qptwin.fit(paths, executor=Counting(interrupt_at=4), out=out)
    assert len(list(out.iterdir())) == 3

    def tasks(**options):
        executor = Counting()
        assert entries(qptwin.fit(paths, executor=executor, out=out, **options)) == entries(
            qptwin.fit(paths, **options)
        )
        return executor.tasks

    assert (tasks(), tasks()) == (2, 0)
    qptwin.write(paths[0], qptwin.simulate("X90", seed=99))
    sorted(out.iterdir())[1].write_bytes(b"damaged")
    assert (tasks(), tasks(prep_share=0.2)) == (2, 5)


@pytest.mark.skipif(os.name != "posix", reason="it kills a worker with a signal")
def test_a_dask_cluster_loses_nothing_when_a_worker_is_killed(tmp_path, run):
    from distributed import Client, LocalCluster

    paths, out = chip(tmp_path, 16), tmp_path / "results"
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None, processes=True) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--nthreads", "1"]
        command += ["--no-nanny", "--no-dashboard", "--host", "127.0.0.1", "--local-directory", str(tmp_path)]
        workers = {name: subprocess.Popen([*command, "--name", name], stderr=subprocess.DEVNULL) for name in "ab"}
        try:
            with Client(cluster, set_as_default=False) as client, ThreadPoolExecutor(1) as thread:
                client.wait_for_workers(2, timeout=120)
                batch = thread.submit(
                    run, "fit", *paths, "--json", "--out", out, "--scheduler", cluster.scheduler_address
                )
                busy = []
                while not (busy and out.exists()) and not batch.done():
                    time.sleep(0.01)
                    busy = [state.name for state in list(cluster.scheduler.workers.values()) if state.processing]
                workers[busy[0]].send_signal(signal.SIGKILL)
                assert len(list(out.glob("*.qpt"))) < len(paths)
                outcome = batch.result(timeout=300)
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()
    assert outcome.status == 0
    assert outcome.out == run("fit", *paths, "--json").out
