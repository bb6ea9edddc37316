"""The runner on simulated devices: python benchmarks/hardware.py [written wide resume chip peer crosstalk]"""

import contextlib
import multiprocessing
import os
import signal
import sys
import tempfile
import time
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from common import duration, header, row, run_sections
from qiskit import QuantumCircuit
from qiskit.quantum_info import SuperOp, process_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise.device import basic_device_gate_errors
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeManilaV2

import qptwin

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from mock_devices import CoupledChip, Sampler, Service, basis_noise, line_device, true_fidelity

warnings.filterwarnings("ignore", "qubit.*is not one pulse")
RATES = {"id": 0.01, "sx": 0.002, "x": 0.002}
WIDE_SHOTS = 250


def cpu_timed(function, *arguments):
    start = time.process_time()
    value = function(*arguments)
    return time.process_time() - start, value


def circuit_of(name, count, qubits):
    circuit = QuantumCircuit(qubits)
    for _ in range(count):
        getattr(circuit, name)(*range(qubits))
    return circuit


def both_ways(title, gate, backend, truth, *, seeds, target=None, **options):
    cells = []
    for as_sampler in False, True:
        found = []
        for seed in range(seeds):
            device = SamplerV2.from_backend(backend, seed=seed) if as_sampler else backend
            data = qptwin.run_on_qiskit(gate, device, seed=seed, **options)
            found.append(qptwin.fit(data, target=target or gate)[1].process_fidelity)
        error = np.mean([each.stderr for each in found]) / np.sqrt(seeds)
        held = sum(each.low <= truth <= each.high for each in found)
        cells += [f"{np.mean([each.unclipped for each in found]):.4f} ± {error:.4f}", f"{held} of {seeds}"]
    row(title, f"{truth:.4f}", *cells)


def played_fidelity(gate, backend, errors, **options):
    [circuit] = qptwin.run_on_qiskit(gate, backend, dry_run=True, **options).played.values()
    return true_fidelity(circuit, errors)


def written():
    columns = "gate", "true", "backend", "held", "`SamplerV2`", "held"
    header("Process fidelity: the mean over seeds, and how many intervals held the truth; 2000 shots", *columns)
    compare = partial(both_ways, seeds=10, shots=2000)
    noise, errors = basis_noise(RATES | {"cz": 0.015}, 2)
    aer = AerSimulator(noise_model=noise, max_parallel_threads=1)
    compare("`I^20`", "I^20", aer, true_fidelity(circuit_of("id", 20, 1), errors))

    fake, delay = FakeManilaV2(), QuantumCircuit(1)
    delay.delay(32, 0, "us")
    qubit = fake.qubit_properties(0)
    truth = (1 + np.exp(-32e-6 / qubit.t1) + 2 * np.exp(-32e-6 / qubit.t2)) / 4
    compare("a delay of 32 µs", delay, AerSimulator.from_backend(fake, max_parallel_threads=1), truth, target="I")

    compare("four CZ in a circuit", circuit_of("cz", 4, 2), aer, true_fidelity(circuit_of("cz", 4, 2), errors))
    compare("`CZ^9`", "CZ^9", aer, true_fidelity(circuit_of("cz", 9, 2), errors))

    noise, errors = basis_noise(RATES | {"ecr": 0.015}, 2)
    line = line_device(2, ("id", "rz", "sx", "x", "ecr"), both_ways=False)
    aer = AerSimulator.from_backend(line, noise_model=noise, max_parallel_threads=1)
    for title, qubits in ("ECR, native", [0, 1]), ("ECR, reversed", [1, 0]):
        compare(title, "ECR", aer, played_fidelity("ECR", aer, errors, qubits=qubits), qubits=qubits)


def wide():
    header("CCCX on four of six qubits; 300 shots", "gate", "true", "backend", "held", "`SamplerV2`", "held")
    noise, errors = basis_noise({"sx": 0.0005, "x": 0.0005, "cx": 0.004}, 6)
    aer = AerSimulator(noise_model=noise, max_parallel_threads=1)
    options = {"qubits": [4, 0, 2, 1], "shots": 300}
    both_ways("CCCX", "CCCX", aer, played_fidelity("CCCX", aer, errors, **options), seeds=1, **options)


def billed_run(folder, fatal=None):
    """Five runs on a provider that fails its second job. The process dies at the request `fatal`."""
    service = Service(Path(folder, "provider"), lambda *at: at == fatal and os.kill(os.getpid(), signal.SIGKILL), [1])
    with contextlib.suppress(RuntimeError):
        qptwin.run_on_qiskit("SX", Sampler(service.backend("ibm_mock")), runs=5, shots=20, out=Path(folder, "x.csv"))
    return service


def resume():
    """Linux only."""
    moments = list(product(("submitting", "submitted", "status", "result", "metrics"), (0, 3)))
    killed = lost = twice = 0
    for fatal in moments:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            child = multiprocessing.get_context("spawn").Process(target=billed_run, args=(folder, fatal))
            child.start()
            child.join()
            killed += child.exitcode == -signal.SIGKILL
            billed_run(folder)
            paid = [job for job in billed_run(folder).bill() if not job["fails"]]
            kept = [run.array[..., 1].ravel().tolist() for run in qptwin.read(Path(folder, "x.csv")).runs("SX")]
            lost += sum([each.get("1", 0) for each in job["counts"][1::2]] not in kept for job in paid)
            twice += len(paid) - 5
    header("A failed job and a killed process", "moments", "killed", "jobs whose counts were lost", "jobs paid twice")
    row(len(moments), killed, lost, twice)


def guadalupe():
    """The device, and the process fidelity of each gate in its noise model."""
    device = FakeGuadalupeV2()
    device.set_options(max_parallel_threads=1)
    errors = basic_device_gate_errors(device.properties())
    return device, {(name, tuple(qubits)): process_fidelity(SuperOp(error)) for name, qubits, error in errors}


def agreement(results, truths, name):
    pairs = [(r.process_fidelity, truths[name, r.physical_qubits]) for r in results]
    errors = np.array([found.unclipped - truth for found, truth in pairs])
    held = sum(found.low <= truth <= found.high for found, truth in pairs)
    return f"{errors.mean():+.5f}", f"{np.sqrt(np.mean(errors**2)):.5f}", f"{held} of {len(pairs)}"


def chip():
    device, truths = guadalupe()
    header("fake_guadalupe, 16 qubits and 16 couplers; 4000 shots", "gate", "circuits", "bias", "rms", "held")
    for gate, repeats, seeds in ("SX", None, 10), ("CX", None, 10), ("SX", [1, 17, 130], 2):
        run = partial(qptwin.run_on_qiskit, gate, device, qubits="all", repeats=repeats)
        fits = [result for seed in range(seeds) for result in qptwin.fit(run(seed=seed), repeated=bool(repeats))]
        results = [result for result in fits if result.method == ("rep" if repeats else "em")]
        row(gate + ", repeated" * bool(repeats), run(dry_run=True).circuits, *agreement(results, truths, gate.lower()))


def peer():
    from qiskit_experiments.framework import ParallelExperiment
    from qiskit_experiments.library import MitigatedProcessTomography

    fake, truths = guadalupe()
    device = AerSimulator.from_backend(fake, method="matrix_product_state", max_parallel_threads=1)
    columns = "", "circuits", "analysis", "bias", "rms", "held"
    header(f"Every qubit and coupler of fake_guadalupe, in 16-qubit circuits; {WIDE_SHOTS} shots", *columns)
    qptwin.fit(qptwin.simulate("CX", qptwin.Device.b()))  # imports are not timed
    for gate, size in ("SX", 1), ("CX", 2):
        preview = qptwin.run_on_qiskit(gate, device, qubits="all", dry_run=True)
        seconds, results = cpu_timed(qptwin.fit, qptwin.run_on_qiskit(gate, device, qubits="all", shots=WIDE_SHOTS))
        ours = [result for result in results if result.method == "em"]
        row(f"{gate}, qptwin", preview.circuits, duration(seconds), *agreement(ours, truths, gate.lower()))
        circuits, seconds, errors = 0, 0.0, []
        for groups in preview.rounds:
            parts = [MitigatedProcessTomography(circuit_of(gate.lower(), 1, size), physical_qubits=g) for g in groups]
            experiment = ParallelExperiment(parts, flatten_results=True)
            data = experiment.run(device, analysis=None, shots=WIDE_SHOTS, seed_simulator=0, backend_run=True)
            data.block_for_results()
            circuits += len(data.data())
            start = time.process_time()
            done = experiment.analysis.run(data).block_for_results()
            seconds += time.process_time() - start
            for _, found in done.analysis_results("process_fidelity", dataframe=True).iterrows():
                errors.append(found.value - truths[gate.lower(), tuple(each.index for each in found.components)])
        spread = f"{np.mean(errors):+.5f}", f"{np.sqrt(np.mean(np.square(errors))):.5f}"
        row(f"{gate}, `ParallelExperiment`", circuits, duration(seconds), *spread, "no intervals")


def crosstalk():
    columns = "planted", "gate", "alarms", "named first, with its qubits", "mean angle", "its error bar"
    header("ZZ crosstalk of 2° on a line of four qubits; 4000 shots", *columns)
    cases = [
        ("within 0 1, when 2 3 plays too", "CZ", 10, CoupledChip(4, 2, (0, 1), after=[0], needs=[0, 2])),
        ("on 1 2, when both groups play", "CZ", 10, CoupledChip(4, 2, (1, 2), after=[1], needs=[1, 2])),
        ("on 1 2, always", "CZ", 5, CoupledChip(4, 2, (1, 2), after=range(4))),
        ("on 1 2, when both qubits play", "SX", 5, CoupledChip(4, 2, (1, 2), after=[1], needs=[1, 2])),
        ("none", "CZ", 10, CoupledChip(4)),
    ]
    for title, gate, seeds, device in cases:
        run = partial(qptwin.run_on_qiskit, gate, device, qubits="0,1 2,3" if gate == "CZ" else "all", crosstalk=True)
        found = [qptwin.crosstalk(qptwin.fit(run(seed=seed))) for seed in range(seeds)]
        pair = device.plant[1]
        named = sum(
            first.significant and first.physical_qubits == pair and first.words.startswith("ZZ rotation")
            for first, *_ in found
        )
        terms = (term for seed in found for each in seed if each.physical_qubits == pair for term in each.terms)
        sizes = [term.size for term in terms if (term.kind, term.pauli) == ("hamiltonian", "ZZ")]
        angle, error = np.mean([(size.value, size.stderr) for size in sizes], axis=0)
        alarms = sum(first.significant for first, *_ in found)
        row(title, gate, f"{alarms} of {seeds}", f"{named} of {seeds}", f"{angle:.2f}°", f"{error:.2f}°")
    found = qptwin.crosstalk(qptwin.fit(qptwin.run_on_qiskit("CX", guadalupe()[0], qubits="all", crosstalk=True)))
    row("none, all of fake_guadalupe", "CX", f"{sum(each.significant for each in found)} of {len(found)}", *"–––")


if __name__ == "__main__":
    run_sections([written, wide, resume, chip, peer, crosstalk])
