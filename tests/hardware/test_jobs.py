"""Jobs keep to the provider's limits, and none is lost or paid for twice."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import qiskit_ibm_runtime
from hypothesis import given
from hypothesis import strategies as st
from mock_devices import EPOCH, TOKEN, Clock, Sampler, Service
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qptwin
from qptwin import InputError, _progress
from qptwin.hardware.experiment import experiment_of
from qptwin.hardware.ledger import lock_folder
from qptwin.hardware.rounds import Site
from qptwin.hardware.schedule import MAX_EXECUTIONS, MAX_INSTRUCTIONS, schedule_of

TESTS = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def clock(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Clock(monkeypatch)


def measure(service, **options):
    options = {"qubits": [1], "runs": 3, "shots": 50, "out": "x.csv"} | options
    return qptwin.run_on_qiskit("SX", Sampler(service.backend("ibm_mock")), **options)


def assert_paid_once(data, service):
    """Each run is the counts of one job that worked, and there are no other such jobs."""
    bill = {EPOCH + 600 * k: job for k, job in enumerate(service.bill()) if not job["fails"]}
    assert sorted(run.time for run in data.runs("SX")) == list(bill)
    for run in data:
        counts = bill[run.time]["counts"][run.process == "SX" :: 2]
        assert run.array.reshape(-1, 2).tolist() == [[each.get("0", 0), each.get("1", 0)] for each in counts]


def raising(error, *at, times=1):
    left = [error] * times

    def hook(*event):
        if event == at and left:
            raise left.pop()

    return hook


@given(
    st.integers(1, 3 * 10**7), st.integers(1, 200), st.integers(0, 2), st.integers(1, 3),
    st.lists(st.integers(1, 10**5), min_size=1, max_size=3),
)  # fmt: skip
def test_jobs_keep_to_the_limits_and_a_gate_stays_beside_its_identity(shots, most, runs, identity_runs, depths):
    experiment = experiment_of("X90", design="default", runs=runs, identity_runs=identity_runs, repeats=depths)
    rounds = [(Site((0,), ((0,),)),)]
    schedule, warnings = schedule_of(experiment, rounds, shots, circuits=most, most_shots=10**7, gates=10)
    assert schedule.is_whole(shots)
    assert not warnings or most <= len(depths)
    for piece in schedule.pieces:
        circuits = schedule.circuits(piece)
        assert 0 < len(circuits) <= min(most, MAX_EXECUTIONS // piece.shots)
        assert 50 * sum(depth for _, depth in circuits) <= MAX_INSTRUCTIONS
        whole = [(s, depth) for s in sorted({s for s, _ in circuits}) for depth in experiment.depths_of(piece.run, s)]
        assert warnings or circuits == whole


def test_runs_that_sample_drift_get_a_job_each(run):
    printed = run(
        "run", "CX", "--backend", "fake_manila", "--runs", 0, "--identity-runs", 100, "--shots", 10**4, "--dry-run"
    )
    assert "14,400 circuits, 144,000,000 shots, 100 jobs" in printed.out
    assert not list(Path().iterdir())


def test_the_parts_of_a_split_run_are_put_together():
    data = qptwin.run_on_qiskit("X180", StatevectorSampler(), shots=3, circuits_per_job=5)
    assert (data["X180"].shots == 3).all()
    assert (data["X180"].array[[0, 3], 0].tolist(), data["identity"].array[3, 0, 1]) == ([[0, 3], [3, 0]], 3)


def test_a_failed_job_loses_nothing_and_alone_is_run_again():
    service = Service("provider", failing=[1])
    with pytest.raises(RuntimeError, match=r"1 of 3 jobs gave no counts.\nJob job0001 failed: The fridge"):
        measure(service)
    assert [run.run for run in qptwin.read("x.csv").runs("SX")] == ["0", "2"]
    assert_paid_once(measure(service), service)
    assert_paid_once(qptwin.read("x.csv"), service)
    assert json.loads(Path("x.csv.jobs/jobs.json").read_text())["jobs"][1]["failed"] == ["job0001"]
    with pytest.warns(UserWarning, match="Nothing was run"):
        assert_paid_once(measure(service), service)


@pytest.mark.parametrize("event", ["submitting", "submitted", "status", "result"])
def test_an_interrupted_call_is_resumed(event):
    with pytest.raises(KeyboardInterrupt):
        measure(Service("provider", raising(KeyboardInterrupt(), event, 1), failing=[2]))
    service = Service("provider")
    assert_paid_once(measure(service), service)


@pytest.mark.parametrize("event", ["submitting", "submitted", "status", "result", "metrics"])
def test_a_lost_connection_is_not_a_failed_job(event):
    service = Service("provider", raising(ConnectionError("reset"), event, 1, times=6))
    assert_paid_once(measure(service), service)


def test_a_provider_that_stays_silent_is_asked_for_minutes_and_again_later(clock):
    with pytest.raises(RuntimeError, match="job0001 could not be read: down"):
        measure(Service("provider", raising(ConnectionError("down"), "status", 1, times=100)))
    assert 240 < clock.now < 400
    service = Service("provider")
    assert_paid_once(measure(service), service)


@pytest.mark.skipif(os.name == "nt", reason="there is no SIGKILL")
def test_a_killed_process_is_resumed():
    """Its device plays the probes natively, since loading Qiskit's transpiler takes seconds."""
    script = (
        "import os, time, qptwin; from mock_devices import Service, TaggingSampler; time.sleep = lambda _: None;"
        "service = Service('provider', lambda *event: event == ('result', 2) and os.kill(os.getpid(), 9), [0]);"
        "sampler = TaggingSampler(service.backend('ibm_mock', basis=['sx', 'rx', 'ry', 'cz']));"
        "qptwin.run_on_qiskit('SX', sampler, qubits=[1], runs=3, shots=50, out='x.csv')"
    )
    path = os.pathsep.join([str(TESTS), str(Path(qptwin.__file__).parents[1])])
    assert subprocess.run([sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": path}).returncode == -9
    service = Service("provider", raising(AssertionError("these counts are on disk"), "result", 1, times=100))
    assert_paid_once(measure(service), service)
    assert len(service.bill()) == 4


def test_without_an_output_a_provider_is_resumed_too_and_then_measures_anew():
    service = Service("provider", failing=[0])
    with pytest.raises(RuntimeError):
        measure(service, out=None)
    assert_paid_once(measure(service, out=None), service)
    measure(service, out=None)
    assert (len(service.bill()), len(list(Path("qptwin-runs").glob("*.csv")))) == (7, 2)


def test_a_call_of_another_release_is_resumed_with_its_own_name_and_sentinels(monkeypatch):
    service = Service("provider", failing=[0])
    options = {"out": None, "twin": TESTS / "data/twin-1-default.twin", "sentinels": 2}
    with monkeypatch.context() as earlier, pytest.raises(RuntimeError):
        earlier.setattr(qptwin.Twin, "sentinels", lambda *_: [("I", "X90"), ("I", "Y90")])
        measure(service, **options)
    for path in list(Path("qptwin-runs").iterdir()):
        path.rename(path.with_stem(path.stem.replace(path.name[:12], "0" * 12)))
    played = [np.flatnonzero(run.measured).tolist() for run in measure(service, **options).runs()]
    assert (len(service.bill()), played) == (4, [[1, 2]] * 3)


def test_counts_and_jobs_of_others_are_left_alone():
    service = Service("provider", failing=[2])
    with pytest.raises(RuntimeError):
        measure(service)
    with pytest.raises(InputError, match="another experiment, which differs in: qubits, shots"):
        measure(service, qubits=[2], shots=60)
    with lock_folder(Path("x.csv.jobs")), pytest.raises(InputError, match="another process"):
        measure(service)
    Path("x.csv").write_text(Path("x.csv").read_text() + "# my note\n")
    with pytest.raises(InputError, match="has been changed"):
        measure(service)
    shutil.copy("x.csv", "y.csv")
    with pytest.raises(InputError, match="never overwritten"):
        measure(service, out="y.csv")
    assert len(service.bill()) == 3


@pytest.mark.parametrize(("old", "new"), [('"stop": 24', '"stop": 20'), ('"format": 2', '"format": 9'), ("]}", "")])
def test_a_damaged_ledger_is_refused(old, new):
    service = Service("provider")
    measure(service, runs=1)
    index = Path("x.csv.jobs/jobs.json")
    index.write_text(index.read_text().replace(old, new))
    with pytest.raises(InputError, match=r"jobs\.json: damaged"):
        measure(service, runs=1)


def test_a_time_that_the_provider_withholds_is_not_made_up():
    with pytest.warns(UserWarning, match="get no time"):
        measure(Service("provider", raising(ConnectionError("down"), "metrics", 1, times=100)))
    assert [run.time for run in qptwin.read("x.csv").runs("SX")] == [EPOCH, None, EPOCH + 1200]


def test_a_counts_file_that_is_open_stops_no_job_and_keeps_its_edits(monkeypatch):
    """Windows refuses to replace a file that a spreadsheet holds."""
    service, replace = Service("provider"), Path.replace

    def refuse_if_open(draft, file):
        if file.name == "x.csv" and file.exists():
            raise PermissionError(13, "Access is denied")
        return replace(draft, file)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", refuse_if_open)
        patch.setattr("qptwin._files._REPLACE_PAUSES", (0, 0))
        with pytest.raises(InputError, match=r"open in another program\. All the counts are in .*counts\.csv"):
            measure(service)
    assert_paid_once(qptwin.read("x.csv.jobs/counts.csv"), service)
    before = Path("x.csv").read_text()
    for text, is_kept in (before + "# my note\n", True), (before, False):
        Path("x.csv").write_text(text)
        with pytest.warns(UserWarning, match="Nothing was run"):
            assert_paid_once(measure(service), service)
        assert (Path("x.csv").read_text() == text) == is_kept


def test_an_edit_while_the_jobs_run_is_kept():
    service = Service("provider", lambda *event: event == ("result", 2) and Path("x.csv").write_text("my notes"))
    with pytest.raises(InputError, match="has been changed"):
        measure(service)
    assert Path("x.csv").read_text() == "my notes"
    assert_paid_once(qptwin.read("x.csv.jobs/counts.csv"), service)


def test_a_stored_ledger_of_format_2_gives_its_counts():
    """Its job was split for time, and the second half stands after the next run's."""
    shutil.copytree(TESTS / "data/jobs-2", "x.csv.jobs")
    with pytest.warns(UserWarning, match="Nothing was run"):
        data = measure(Service("provider"), runs=2)
    tables = [np.load(TESTS / f"data/jobs-2/{number:05}.npy")[1::2, 0] for number in (0, 2)]
    assert (data["SX", 0].array.reshape(-1, 2) == sum(tables)).all()


def test_a_stored_ledger_of_format_1_gives_its_counts():
    shutil.copytree(TESTS / "data/jobs-1", "x.csv.jobs")
    with pytest.warns(UserWarning, match="Nothing was run"):
        data = measure(Service("provider"), runs=1)
    assert (data["SX"].array.reshape(-1, 2) == np.load(TESTS / "data/jobs-1/00000.npy")[1::2, 0]).all()
    assert (data["SX"].time, data["SX"].physical_qubits) == (EPOCH, (1,))


def test_the_command_uses_the_saved_account_shows_the_queue_and_hides_the_token(run, monkeypatch):
    service, accounts = Service("provider", failing=[1]), []
    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", lambda name: accounts.append(name) or service)
    monkeypatch.setattr(qiskit_ibm_runtime, "SamplerV2", Sampler)
    monkeypatch.setattr(_progress, "_LINE_INTERVAL", 0)
    monkeypatch.delenv("QPTWIN_QUIET", raising=False)
    command = "run", "SX", "--backend", "ibm_mock", "--account", "lab", "--runs", 2, "--shots", 50, "--out", "x.csv"
    first, second = run(*command), run(*command)
    assert (first.status, second.status, accounts) == (1, 0, ["lab", "lab"])
    assert "2 queued; the device's queue holds 41" in first.err
    assert "The same call runs only the rest" in first.err
    assert "qptwin fit x.csv" in second.out
    assert_paid_once(qptwin.read("x.csv"), service)

    def refuse(name):
        raise ValueError(f"Invalid token {TOKEN}")

    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", refuse)
    third = run(*command)
    assert (third.status, "save_account" in third.err) == (2, True)
    stored = [file.read_text(errors="replace") for file in (Path("x.csv"), *Path("x.csv.jobs").iterdir())]
    assert TOKEN not in "".join([first.out, first.err, second.err, third.err, *stored])


def test_ibms_own_backend_and_sampler_pass_on_the_job_and_its_tag():
    """Everything up to the request is the installed client's. The service refuses, so nothing is sent anywhere."""
    fake, requests = FakeManilaV2(), []

    def refuse(**request):
        requests.append(request)
        raise RuntimeError("no time left")

    service = SimpleNamespace(is_local=False, _run=refuse, job=refuse, jobs=lambda job_tags: [])
    backend = qiskit_ibm_runtime.IBMBackend(fake.configuration(), service, api_client=None)
    backend.properties = lambda *_, **__: fake.properties()
    with pytest.raises(RuntimeError, match="did not take a job: no time left"):
        qptwin.run_on_qiskit("I^3", backend, qubits="all", shots=70, out="x.csv")
    [request] = requests
    if program := request["inputs"].get("quantum_program"):
        assert (len(program["items"]), program["shots"]) == (24, 70)
    else:  # an older client
        assert [pub.shots for pub in request["inputs"]["pubs"]] == [70] * 24
    assert request["options"]["job_tags"] == [json.loads(Path("x.csv.jobs/jobs.json").read_text())["jobs"][0]["tag"]]


@pytest.mark.filterwarnings("ignore:qptwin does not know the provider", "ignore:.*get no time")
def test_another_providers_backend_keeps_its_limit_and_is_asked_for_its_jobs():
    class Remote(AerSimulator):
        max_circuits, jobs = 10, {}

        def run(self, circuits, **options):
            assert len(circuits) <= 10
            if len(self.jobs) == 2 and not Path("stopped").exists():
                Path("stopped").touch()
                raise KeyboardInterrupt
            job = super().run(circuits, **options)
            return self.jobs.setdefault(job.job_id(), job)

        def retrieve_job(self, job_id):
            return self.jobs[job_id]

    with pytest.raises(KeyboardInterrupt):
        qptwin.run_on_qiskit("X180", BackendSamplerV2(backend=Remote()), shots=9)
    with pytest.warns(UserWarning, match="whether the last job of the earlier call arrived"):
        data = qptwin.run_on_qiskit("X180", BackendSamplerV2(backend=Remote()), shots=9)
    assert (len(Remote.jobs), data["X180"].array[0, 0].tolist(), data["identity"].shots.min()) == (3, [0, 9], 9)


def test_paid_jobs_are_collected_after_a_coupler_has_died():
    service = Service("provider", raising(KeyboardInterrupt(), "status", 0))
    backend, options = service.backend("ibm_mock"), {"qubits": "all", "shots": 2, "identity_runs": 0, "out": "x.csv"}
    with pytest.raises(KeyboardInterrupt):
        qptwin.run_on_qiskit("CZ", Sampler(backend), **options)
    backend.target["cz"][0, 1].error = backend.target["cz"][1, 0].error = 1
    assert (len(qptwin.run_on_qiskit("CZ", Sampler(backend), **options)), len(service.bill())) == (2, 2)
