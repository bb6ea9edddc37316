"""Qiskit devices with a known truth, and a provider that bills for jobs and keeps them in a folder."""

import json
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZZGate
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, SamplerPubResult, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, SuperOp, process_fidelity
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

TOKEN = "not-a-real-token"
EPOCH = 1.8e9


class Clock:
    """Stands for the module `time` in the runner, so that its pauses take none."""

    def __init__(self, monkeypatch):
        self.now = 0.0
        for module in "dispatch", "patience":
            monkeypatch.setattr(f"qptwin.hardware.{module}.time", self)

    def sleep(self, seconds):
        self.now += seconds

    def monotonic(self):
        return self.now

    def time(self):
        return EPOCH + self.now


def line_device(size, basis=("id", "rz", "sx", "x", "cz"), kind=GenericBackendV2, both_ways=True):
    couplers = CouplingMap.from_line(size, bidirectional=both_ways)
    return kind(size, list(basis), coupling_map=couplers, seed=0)


def basis_noise(rates, size):
    """Depolarizing noise on the named gates, and a readout error that differs by qubit. Also each gate's error."""
    noise = NoiseModel(["rz", *rates])
    errors = {name: depolarizing_error(rate, 2 if name in ("cz", "cx", "ecr") else 1) for name, rate in rates.items()}
    for name, error in errors.items():
        noise.add_all_qubit_quantum_error(error, name)
    for qubit in range(size):
        noise.add_readout_error(ReadoutError([[0.99, 0.01], [0.02 + 0.004 * qubit, 0.98 - 0.004 * qubit]]), [qubit])
    return noise, errors


def true_fidelity(circuit, errors):
    """The process fidelity of a circuit of basis gates, each followed by its error, to the same without errors."""
    noisy = SuperOp(np.eye(4**circuit.num_qubits))
    for step in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
        if step.name != "barrier":
            noisy = noisy.compose(SuperOp(step.operation), qubits)
        if step.name in errors:
            noisy = noisy.compose(SuperOp(errors[step.name]), qubits)
    return process_fidelity(noisy, Operator(circuit))


class CoupledChip(AerSimulator):
    """A noisy line of qubits that adds a ZZ rotation to one pair with each layer of the gate under test.

    The rotation comes whenever one of the qubits `after` is driven, and all of `needs` are.
    """

    def __init__(self, size, degrees=0.0, pair=(0, 1), after=(), needs=()):
        line = AerSimulator.from_backend(line_device(size, ("id", "rz", "sx", "x", "cz", "rzz")))
        noise, _ = basis_noise({"sx": 0.001, "x": 0.001, "cz": 0.008}, size)
        noise.add_basis_gates(["rzz"])
        super().__init__(
            line.configuration(), target=line.target, noise_model=noise, method="density_matrix", max_parallel_threads=1
        )
        self.plant = RZZGate(np.radians(degrees)), pair, set(after), set(needs)

    def run(self, circuits, **options):
        return super().run([self._coupled(circuit) for circuit in circuits], **options)

    def _coupled(self, circuit):
        rotation, pair, after, needs = self.plant
        if circuit.name.endswith("depth-0") or not rotation.params[0]:
            return circuit
        coupled, driven, stage = QuantumCircuit(self.num_qubits, circuit.num_clbits), set(), 0
        for step in circuit.data:
            qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
            coupled.append(step.operation, qubits, [circuit.find_bit(bit).index for bit in step.clbits])
            if step.name != "barrier":
                driven |= set(qubits)
                continue
            if stage == 1 and driven & after and needs <= driven:
                coupled.append(rotation, pair)
            driven, stage = set(), stage + 1
        return coupled


class Service:
    """Stands for QiskitRuntimeService. `hook(event, number)` is called around each request, and may raise or kill.

    A job is queued for its first two looks. The jobs whose numbers are in `failing` end in an error.
    """

    def __init__(self, folder, hook=lambda event, number: None, failing=()):
        self.folder, self.hook, self.failing = Path(folder), hook, failing
        self.folder.mkdir(exist_ok=True)

    def bill(self):
        return [json.loads(file.read_text()) for file in sorted(self.folder.glob("*.json"))]

    def backend(self, name, **options):
        backend = line_device(3, kind=IBMBackend, **options)
        backend.name, backend.service = name, self
        return backend

    def active_account(self):
        return {"token": TOKEN}

    def submit(self, circuits, shots, tags):
        number = len(list(self.folder.glob("*.json")))
        self.hook("submitting", number)
        results = StatevectorSampler(seed=np.random.default_rng(number)).run(circuits, shots=shots).result()
        record = {"tags": tags, "fails": number in self.failing, "circuits": [circuit.name for circuit in circuits]}
        record |= {"width": circuits[0].num_clbits, "counts": [result.data.c.get_counts() for result in results]}
        (self.folder / f"job{number:04}.json").write_text(json.dumps(record))
        self.hook("submitted", number)
        return self.job(f"job{number:04}")

    def job(self, job_id):
        return Job(self, job_id)

    def jobs(self, job_tags):
        return [self.job(f"job{k:04}") for k, job in enumerate(self.bill()) if set(job_tags) <= set(job["tags"])]


class Job:
    def __init__(self, service, name):
        self.hook, self.name, self.number, self.looks = service.hook, name, int(name[3:]), 0
        self.record = json.loads((service.folder / f"{name}.json").read_text())

    def job_id(self):
        return self.name

    def status(self):
        self.hook("status", self.number)
        self.looks += 1
        return "QUEUED" if self.looks <= 2 else "ERROR" if self.record["fails"] else "DONE"

    def result(self):
        self.hook("result", self.number)
        if self.record["fails"]:
            raise RuntimeError(f"The fridge warmed up for {TOKEN}")
        arrays = (BitArray.from_counts(counts, self.record["width"]) for counts in self.record["counts"])
        return [SamplerPubResult(DataBin(c=array)) for array in arrays]

    def metrics(self):
        self.hook("metrics", self.number)
        running, finished = (datetime.fromtimestamp(EPOCH + 600 * self.number + s, UTC).isoformat() for s in (-5, 5))
        return {"timestamps": {"running": running, "finished": finished}}


class IBMBackend(GenericBackendV2):
    def status(self):
        return SimpleNamespace(pending_jobs=41)


class Sampler(BaseSamplerV2):
    """Stands for IBM's sampler, with its real options."""

    def __init__(self, mode):
        try:
            from qiskit_ibm_runtime.options_models import SamplerOptions
        except ImportError:  # an older client
            from qiskit_ibm_runtime.options import SamplerOptions

        self.mode, self.options = mode, SamplerOptions()

    def backend(self):
        return self.mode

    def run(self, pubs, *, shots=None):
        return self.mode.service.submit(pubs, shots, list(self.options.environment.job_tags))


class TaggingSampler(Sampler):
    """The same with job tags as its only option, which spares a new process the import of IBM's client."""

    def __init__(self, mode):
        self.mode, self.options = mode, SimpleNamespace(environment=SimpleNamespace(job_tags=[]))
