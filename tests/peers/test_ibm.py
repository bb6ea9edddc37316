"""IBM's real client, over a service in memory that has IBM's limits of time and rate."""

import json
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import qiskit_ibm_runtime
import requests
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import ParamsModel, QuantumProgramResultModel
from mock_devices import EPOCH
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from qiskit_ibm_runtime import QiskitRuntimeService, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeKingston, FakeManilaV2, FakeMiami

import qptwin
from qptwin import InputError

INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/0:0::"
DEPOLARIZING = {"cz": 0.004, "id": 0.004}


def chances_of(circuit, misread):
    """Each outcome's chance, with c[0] last. The named gates depolarize all the qubits that are read."""
    read = [step.qubits[0] for step in circuit.data if step.name == "measure"]
    small, kept = QuantumCircuit(len(read)), 1.0
    for step in (step for step in circuit.data if step.name not in ("barrier", "measure")):
        small.append(step.operation, list(map(read.index, step.qubits)))
        kept *= 1 - DEPOLARIZING.get(step.name, 0)
    kept *= 1 - 2 * misread
    return kept * Statevector(small).probabilities() + (1 - kept) / 2 ** len(read)


class Cloud:
    """It takes five jobs a minute, plays them one after another, and cancels one after three hours, or its own limit.

    A job plays in batches of 50 circuits, and `misread(batch)` is the readout error in each.
    """

    def __init__(self, fake, clock):
        self.fake, self.clock, self.name = fake, clock, fake.name.replace("fake", "ibm")
        self.jobs, self.looks, self.refused, self.slowness = [], [], 0, 1.0
        self.misread, self.outage, self.loses_answer = lambda batch: 0.02, (0, 0), False
        self.rng = np.random.default_rng(0)

    def answer(self, method, path, query, body):
        if self.outage[0] <= self.clock.now < self.outage[1]:
            raise requests.ConnectionError("the network is down")
        match path.strip("/").split("/"):
            case ["backends"]:
                return 200, {"devices": [{"name": self.name}]}
            case ["backends", _, "status"]:
                return 200, {"state": True, "status": "active", "length_queue": 3}
            case ["backends", _, kind]:
                name = self.fake.conf_filename if kind == "configuration" else self.fake.props_filename
                return 200, json.loads(Path(self.fake.dirname, name).read_text()) | {"backend_name": self.name}
            case ["instances", "usage"]:
                return 200, {}
            case ["jobs"] if method == "POST":
                return self.submit(body)
            case ["jobs"]:
                tagged = [self.record(job) for job in self.jobs if set(query["tags"]) <= set(job.tags)]
                return 200, {"jobs": tagged, "count": len(tagged)}
            case ["jobs", number]:
                self.looks.append((number, self.clock.now))
                return 200, self.record(self.jobs[int(number)])
            case ["jobs", number, "results"]:
                return 200, self.results(self.jobs[int(number)])
            case ["jobs", number, "metrics"]:
                job = self.jobs[int(number)]
                times = (datetime.fromtimestamp(EPOCH + moment, UTC).isoformat() for moment in (job.start, job.end))
                return 200, {"timestamps": dict(zip(("running", "finished"), times, strict=True))}
        raise AssertionError(path)

    def submit(self, body):
        now = self.clock.now
        if sum(now - job.submitted < 60 for job in self.jobs) >= 5:
            self.refused += 1
            return 429, {"errors": [{"message": "Slow down"}]}
        program = ParamsModel.model_validate(body["params"]).quantum_program
        seconds = self.slowness * program.shots * len(program.items) * (self.fake.default_rep_delay + 2e-5)
        limit, start = body.get("cost", 3 * 3600), max([now, *(job.end for job in self.jobs)])
        job = SimpleNamespace(id=str(len(self.jobs)), tags=body["tags"], program=program, submitted=now, start=start)
        job.end, job.is_cancelled = start + min(seconds, limit), seconds > limit
        self.jobs.append(job)
        if self.loses_answer:
            raise requests.ConnectionError("the answer was lost")
        return 200, {"id": job.id, "backend": self.name}

    def record(self, job):
        state = {"status": "Queued" if self.clock.now < job.start else "Running"}
        if self.clock.now >= job.end:
            state = {"status": "Completed"}
            state = (
                {"status": "Cancelled", "reason": "RAN TOO LONG", "reason_code": 1305} if job.is_cancelled else state
            )
        return {"id": job.id, "backend": self.name, "program": {"id": "executor"}, "tags": job.tags, "state": state}

    def results(self, job):
        if job.is_cancelled:
            return ""
        program, data = job.program, []
        for k, circuit in enumerate(program.circuits.to_python()):
            assert all(step.name in (*self.fake.operation_names, "barrier") for step in circuit.data)
            chances = chances_of(circuit, self.misread(k // 50))
            shots = self.rng.choice(len(chances), program.shots, p=chances)
            bits = (shots[:, None] >> np.arange(circuit.num_clbits) & 1).astype(bool)
            data.append({"results": {"c": CompressedTensorModel.from_numpy(bits)}, "metadata": {}})
        kept = {"passthrough_data": program.passthrough_data, "semantic_role": program.semantic_role}
        return QuantumProgramResultModel(data=data, metadata={"chunk_timing": []}, **kept).model_dump_json()

    def paid_shots(self):
        return sum(job.program.shots * len(job.program.items) for job in self.jobs)


@pytest.fixture
def connect(serve, clock, monkeypatch):
    """Gives the cloud of a fake device, and the real backend that talks to it. Only the login is replaced."""
    monkeypatch.setenv("USAGE_DATA_OPT_OUT", "True")  # or else every request inspects the stack
    instances = [{"crn": INSTANCE, "name": "lab", "plan": "open", "tags": [], "pricing_type": "free"}]
    monkeypatch.setattr(qiskit_ibm_runtime.accounts.account.Account, "list_instances", lambda self: instances)
    monkeypatch.setattr(qiskit_ibm_runtime.api.auth.CloudAuth, "get_headers", lambda self: {})

    def connected(fake):
        cloud = Cloud(fake(), clock)
        serve(cloud.answer)
        service = QiskitRuntimeService(token="none", instance=INSTANCE, url_resolver=lambda *_: "https://ibm.invalid")
        return cloud, service.backend(cloud.name)

    return connected


def test_a_hundred_identity_runs_keep_to_the_rate(connect):
    cloud, backend = connect(FakeMiami)
    data = qptwin.run_on_qiskit("SX", backend, runs=0, identity_runs=100, shots=1000, out="x.csv")
    assert (len(data), len(cloud.jobs), cloud.refused, cloud.paid_shots()) == (100, 100, 0, 100 * 12 * 1000)
    assert [run.time for run in data] == pytest.approx([EPOCH + (j.start + j.end) / 2 for j in cloud.jobs], abs=1e-3)
    assert min(b[1] - a[1] for a, b in pairwise(sorted(cloud.looks)) if a[0] == b[0]) >= 0.1


def test_a_repeated_cz_on_a_slow_device_has_no_job_cancelled(connect):
    cloud, backend = connect(FakeMiami)
    options = {"repeats": [1, 4, 17], "shots": 10_000}
    preview = qptwin.run_on_qiskit("CZ", backend, dry_run=True, **options)
    data = qptwin.run_on_qiskit("CZ", backend, out="x.csv", **options)
    assert not any(job.is_cancelled for job in cloud.jobs)
    assert (len(cloud.jobs), cloud.paid_shots()) == (preview.jobs, preview.shots) == (3, 576 * 10_000)
    assert preview.seconds == pytest.approx(sum(job.end - job.start for job in cloud.jobs), rel=0.02)
    fidelity = qptwin.fit(data, repeated=True)[-1].process_fidelity
    assert fidelity.unclipped == pytest.approx(1 - 0.004 * 15 / 16, abs=3.5 * fidelity.stderr)


def test_a_job_that_ran_too_long_is_not_sent_again_as_it_was(connect):
    cloud, backend = connect(FakeMiami)
    cloud.slowness, sampler = 2, SamplerV2(backend, options={"max_execution_time": 150})
    with pytest.raises(RuntimeError, match="RAN TOO LONG"):
        qptwin.run_on_qiskit("SX", sampler, shots=1001, out="x.csv")
    assert (qptwin.run_on_qiskit("SX", sampler, shots=1001, out="x.csv")["SX"].shots == 1001).all()
    assert [(job.program.shots, job.is_cancelled) for job in cloud.jobs] == [(1001, True), (500, False), (501, False)]


def test_a_plan_from_other_limits_is_split_when_it_is_resumed(connect):
    cloud, backend = connect(FakeMiami)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(RuntimeError, match="did not take a job"):
        patch.setattr(cloud, "submit", lambda body: (403, {"errors": [{"message": "No time is left"}]}))
        qptwin.run_on_qiskit("SX", backend, shots=1000, out="x.csv")
    assert cloud.clock.now == 0
    data = qptwin.run_on_qiskit("SX", SamplerV2(backend, options={"max_execution_time": 60}), shots=1000, out="x.csv")
    assert (data["SX"].shots == 1000).all() and [job.is_cancelled for job in cloud.jobs] == [False] * 3


def test_a_second_call_within_the_minute_waits_its_turn(connect):
    cloud, backend = connect(FakeManilaV2)
    for out in "a.csv", "b.csv":
        qptwin.run_on_qiskit("SX", backend, runs=5, shots=10, out=out)
    assert cloud.refused > 0 and len(cloud.jobs) == 10


@pytest.mark.parametrize("start", [0, 1])
def test_an_outage_of_minutes_and_lost_answers_cost_nothing(connect, start):
    cloud, backend = connect(FakeManilaV2)
    assert backend.target
    cloud.outage, cloud.loses_answer = (start, 200), True
    data = qptwin.run_on_qiskit("SX", backend, runs=7, shots=1000, out="x.csv")
    assert len(cloud.jobs) == 7 and cloud.paid_shots() == sum(run.shots.sum() for run in data)


def test_drift_between_the_batches_of_a_job_meets_gate_and_identity_alike(connect):
    cloud, backend = connect(FakeKingston)
    cloud.misread = lambda batch: 0.02 + 0.002 * batch
    fidelity = qptwin.fit(qptwin.run_on_qiskit("CZ", backend, shots=10_000, out="x.csv"))[1].process_fidelity
    assert fidelity.unclipped == pytest.approx(1 - 0.004 * 15 / 16, abs=3.5 * fidelity.stderr)


def test_every_pulse_arrives_or_nothing_is_sent(connect):
    cloud, backend = connect(FakeKingston)
    with pytest.raises(InputError, match="enable_measure"):
        qptwin.run_on_qiskit("SX^20", SamplerV2(backend, options={"twirling": {"enable_measure": True}}))
    with pytest.raises(InputError, match="faulty: qubit 96"):
        qptwin.run_on_qiskit("X90", backend, qubits=[96])
    assert not cloud.jobs
    qptwin.run_on_qiskit("SX^20", backend, shots=1, out="x.csv")
    assert cloud.jobs[0].program.circuits.to_python()[1].count_ops()["sx"] == 20
