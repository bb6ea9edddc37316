"""IonQ's real client, over a service in memory that plays what arrives by IonQ's definitions of its gates."""

from functools import reduce

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_ionq import ErrorMitigation, IonQProvider, MSGate
from scipy.linalg import expm

import qptwin
from qptwin import InputError

pytestmark = pytest.mark.filterwarnings("ignore:Transpiler default", "ignore:qubit.*is not one pulse")

QUBITS = 3


def unitary_of(gate):
    """On all the qubits, with qubit 0 last. Angles and phases are in turns."""
    phases = gate.get("phases", [gate.get("phase")] * 2)
    axes = dict(zip(gate.get("targets") or [gate["target"]], phases, strict=False))

    def axis(phase):
        turn = np.exp(2j * np.pi * (phase or 0))
        return np.diag([1, -1]) if phase is None else np.array([[0, turn.conjugate()], [turn, 0]])

    generator = reduce(np.kron, [axis(axes[q]) if q in axes else np.eye(2) for q in reversed(range(QUBITS))])
    angle = {"gpi": 0.5, "gpi2": 0.25}.get(gate["gate"]) or gate["angle"]
    assert gate["gate"] == "gpi" or 0 <= angle <= 0.25
    return expm(-1j * np.pi * angle * generator)


class Cloud:
    def __init__(self):
        self.jobs, self.failing = [], ()

    def answer(self, method, path, query, body):
        match path.strip("/").split("/")[1:]:
            case ["backends", *_]:
                return 200, {"qubits": QUBITS}
            case ["jobs"]:
                assert body["shots"] <= 10_000 and body["input"]["gateset"] == "native"
                self.jobs.append(body)
                return 200, {"id": str(len(self.jobs) - 1)}
            case ["jobs", number] if int(number) in self.failing:
                return 200, {"status": "failed", "failure": {"error": "An ion was lost"}}
            case ["jobs", number]:
                job = self.jobs[int(number)]
                results = {"probabilities": {"url": f"/v0.4/jobs/{number}/results"}}
                stats = {"circuits": len(job["input"]["circuits"]), "qubits": QUBITS}
                return 200, {"status": "completed", "metadata": job["metadata"], "results": results, "stats": stats}
            case ["jobs", number, "results"]:
                return 200, dict(enumerate(map(self.chances, self.jobs[int(number)]["input"]["circuits"])))
        raise AssertionError(path)

    def chances(self, circuit):
        state = reduce(lambda state, gate: unitary_of(gate) @ state, circuit["circuit"], np.eye(2**QUBITS)[0])
        return {k: chance for k, chance in enumerate(abs(state) ** 2) if chance > 1e-12}


@pytest.fixture
def cloud(serve, clock, monkeypatch):
    cloud, account = Cloud(), {"token": "none", "url": "https://ionq.invalid/v0.4"}
    for module in "helpers", "ionq_provider":
        monkeypatch.setattr(f"qiskit_ionq.{module}.resolve_credentials", lambda *_: account)
    serve(cloud.answer)
    return cloud


def device(name="qpu.aria-1", gateset="native"):
    return IonQProvider().get_backend(name, gateset=gateset)


def half_ms():
    circuit = QuantumCircuit(2)
    circuit.append(MSGate(0.1, 0.1, 0.125), [0, 1])
    return circuit


@pytest.mark.parametrize(
    ("gate", "name", "sent"),
    [
        ("GPI2(0.1)^4", "qpu.aria-1", [{"gate": "gpi2", "target": 2, "phase": pytest.approx(0.1)}] * 4),
        ("mY180", "simulator", [{"gate": "gpi", "target": 2, "phase": 0.75}]),
        ("MS^2", "qpu.aria-1", [{"gate": "ms", "targets": [2, 0], "phases": [0, 0], "angle": 0.25}] * 2),
        ("mYY45", "qpu.aria-1", [{"gate": "ms", "targets": [2, 0], "phases": [0.75, 0.25], "angle": 0.125}]),
        (half_ms(), "qpu.aria-1", [{"gate": "ms", "targets": [2, 0], "phases": [0.1, 0.1], "angle": 0.125}]),
        ("ZZ90", "qpu.forte-1", [{"gate": "zz", "targets": [2, 0], "angle": 0.25}]),
        ("X90 I", "qpu.aria-1", None),
        ("H.T", "qpu.aria-1", None),
        ("CNOT", "qpu.aria-1", None),
        ("CNOT", "qpu.forte-1", None),
    ],
)
def test_native_gates_arrive_as_written(cloud, gate, name, sent):
    qubits = [2, 0][: qptwin.to_channel(gate).qubits]
    data = qptwin.run_on_qiskit(gate, device(name), qubits=qubits, shots=12_000, out="x.csv")
    assert sent is None or cloud.jobs[0]["input"]["circuits"][1]["circuit"] == sent
    assert [job["settings"]["error_mitigation"] for job in cloud.jobs] == [{"debiasing": False}] * 2
    assert qptwin.fit(data, target=gate)[0].process_fidelity.unclipped == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("gate", "gateset", "options", "cause"),
    [
        ("X90", "qis", {}, 'gateset="native"'),
        ("I^4", "native", {}, "drops it"),
        ("measure", "native", {}, "compiler"),
        ("X90", "native", {"error_mitigation": ErrorMitigation.DEBIASING}, "error_mitigation"),
        ("X90", "native", {"job_settings": {"compilation": {"opt": 1}}}, "job_settings.compilation.opt"),
    ],
)
def test_what_cannot_be_played_as_written_is_refused(cloud, gate, gateset, options, cause):
    backend = device(gateset=gateset)
    backend.set_options(**options)
    with pytest.raises(InputError, match=cause):
        qptwin.run_on_qiskit(gate, backend, dry_run=True)


def test_a_failed_job_alone_is_run_again(cloud):
    cloud.failing = [0]
    with pytest.raises(RuntimeError, match="Job 0 failed"):
        qptwin.run_on_qiskit("X90", device(), runs=2, out="x.csv")
    assert (len(qptwin.run_on_qiskit("X90", device(), runs=2, out="x.csv")), len(cloud.jobs)) == (4, 3)


def test_a_job_that_failed_unwatched_is_run_again(cloud, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("qiskit_ionq.ionq_job.IonQJob.status", interrupt)
        qptwin.run_on_qiskit("X90", device(), out="x.csv")
    cloud.failing = [0]
    assert (len(qptwin.run_on_qiskit("X90", device(), out="x.csv")), len(cloud.jobs)) == (2, 2)
