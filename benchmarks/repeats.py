"""Repeated gates: error and coverage, broken assumptions, and gate set tomography on the same shots.

Usage: python benchmarks/repeats.py [SECTION ...]. The environment's TRIALS scales the number of trials.
The section ionq needs IONQ: a folder with the GST data set and fiducials of github.com/ionq/forte_benchmarking.
"""

import os
import sys
import time
from functools import reduce
from pathlib import Path

import numpy as np
from common import duration, header, row, run_sections
from scipy.linalg import expm
from scipy.optimize import brentq, linear_sum_assignment

import qptwin
from qptwin.experiment.depths import chosen_depths, power_name, split_power
from qptwin.experiment.layout import in_design
from qptwin.quantum.rotations import generators

DEVICE = qptwin.Device(thermal=0.01, readout_01=0.02, readout_10=0.04, over_rotation=0.01)
BUDGET = 20_000
"""The shots of one gate run and one identity run, for each circuit of the design."""
COLUMNS = "aligned: rms error", "bias", "coverage", "whole: rms error", "bias", "coverage", "warned"


def trials(count):
    return range(max(2, round(count * float(os.environ.get("TRIALS", 1)))))


def real_gate(target, infidelity, rng, coherent=0.3):
    """The target, then a random rotation with this share of the infidelity, and relaxation and dephasing."""
    qubits, size = target.qubits, len(target.ptm)
    axis = rng.standard_normal(size - 1)
    turn = expm(np.tensordot(axis * np.sqrt(coherent * infidelity) / np.linalg.norm(axis), generators(size), 1))
    rates = rng.uniform(0.5, 1.5, (qubits, 2))

    def gate(duration):
        factors = []
        for relaxation, dephasing in rates * duration:
            one = np.diag(np.exp([0, -relaxation / 2 - dephasing, -relaxation / 2 - dephasing, -relaxation]))
            one[3, 0] = 1 - one[3, 3]
            factors.append(one)
        return qptwin.Channel(reduce(np.kron, factors) @ turn @ target.ptm)

    return gate(brentq(lambda x: 1 - gate(x).process_fidelity(target) - infidelity, 0, 1, xtol=1e-15))


def truths(ptm, target):
    """The aligned and the whole fidelity."""
    products = np.outer(np.linalg.eigvals(ptm), np.linalg.eigvals(target.ptm).conj()).real
    return products[linear_sum_assignment(-products)].mean(), np.sum(ptm * target.ptm) / len(ptm)


def fitted(data, target, **options):
    gates = [run for run in data if run.process != "identity"]
    identity = [run for run in data if run.process == "identity"] or None
    return qptwin.fit(gates, identity=identity, target=target, repeated=True, **options)[0]


def cells(cases):
    """The figures of `COLUMNS` for pairs of a result and its truths."""
    found = []
    for k, name in enumerate(("aligned_fidelity", "process_fidelity")):
        pairs = [(getattr(result, name), truth[k]) for result, truth in cases]
        errors = np.array([estimate.value - truth for estimate, truth in pairs])
        held = np.mean([estimate.low <= truth <= estimate.high for estimate, truth in pairs])
        found += [f"{np.sqrt(np.mean(errors**2)):.1e}", f"{errors.mean():+.0e}", f"{100 * held:.1f} %"]
    return [*found, f"{100 * np.mean([bool(result.warnings) for result, _ in cases]):.1f} %"]


def study(title, name, infidelity, count, *, shots=None, coherent=0.3, identity=True):
    """`name` is a gate, or the qubit count of random targets."""
    cases, start = [], time.process_time()
    for seed in trials(count):
        target = qptwin.to_channel(name) if isinstance(name, str) else qptwin.random_channel(name, rank=1, seed=seed)
        gate = real_gate(target, infidelity, np.random.default_rng([1, seed]), coherent)
        depths = chosen_depths(infidelity, target.ptm)
        each = shots or BUDGET // (len(depths) + identity)
        data = qptwin.simulate(gate, DEVICE, shots=each, repeats=depths, identity=identity, seed=seed)
        cases.append((fitted(data, target), truths(gate.ptm, target)))
    refused = [result.error for result, _ in cases if result.error]
    count = f"{len(cases)}" + f" ({len(refused)} refused)" * bool(refused)
    if refused:
        print(refused[0], file=sys.stderr)
    row(
        title,
        f"{infidelity:g}",
        count,
        *cells([case for case in cases if not case[0].error]),
        duration((time.process_time() - start) / len(cases)),
    )


def _studies(title):
    header(title, "gate", "infidelity", "trials", *COLUMNS, "CPU time a trial")


def one_qubit():
    _studies("One qubit")
    study("X90", "X90", 5e-4, 1000)
    study("X90, no rotation error", "X90", 5e-4, 200, coherent=0)
    study("X90", "X90", 1e-5, 200)
    study("X90", "X90", 2e-2, 200)
    study("X90, 50 shots a circuit", "X90", 5e-4, 200, shots=50)
    study("X90, no identity run", "X90", 5e-4, 200, identity=False)
    study("idle", "I", 5e-4, 200)
    study("random targets", 1, 5e-4, 200)


def two_qubits():
    _studies("Two qubits")
    study("CZ", "CZ", 4e-3, 300)
    study("CZ, 50 shots a circuit", "CZ", 4e-3, 150, shots=50)
    study("random targets", 2, 4e-3, 200)


def three_qubits():
    _studies("Three qubits")
    study("CCZ", "CCZ", 1e-2, 20)


def _played(tables, depths, shots, seed):
    """Counts of exact tables, one for each depth from 0."""
    rng = np.random.default_rng(seed)
    names = [power_name("gate", depth) for depth in depths]
    return [qptwin.Counts(rng.multinomial(shots, t), process=name) for name, t in zip(names, tables, strict=True)]


def _table(ptm):
    return qptwin.simulate(qptwin.Channel(ptm), DEVICE, shots=None, identity=False)["gate"].array


def _leaking_table(ptm, depth, leak, seepage):
    """Each gate loses `leak` of |1⟩ to a level that reads as 1, and gets `seepage` of that level back."""
    step = np.eye(5)
    kept = np.diag([1, np.sqrt(1 - leak)])
    paulis = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], np.diag([1, -1])])
    one = np.array([1, 0, 0, -1]) / np.sqrt(2)
    step[:4, :4] = np.einsum("iab,bc,jcd,da->ij", paulis, kept, paulis, kept).real / 2 @ ptm
    step[4, :4], step[:4, 4], step[4, 4] = leak * one @ ptm, seepage * one, 1 - seepage
    probes = qptwin.fit(
        *(exact := qptwin.simulate("I", DEVICE, shots=None)).runs("I"), identity=exact["identity"]
    ).probes
    states = probes.state_vectors @ np.linalg.matrix_power(step, depth)[:, :4].T
    stayed = np.tensordot(states[:, :4], probes.effect_vectors, (1, 2))
    return stayed + states[:, 4, None, None] * [DEVICE.readout_10, 1 - DEVICE.readout_10], step[:4, :4]


def broken():
    """The truth is the gate played once, averaged over what varies."""
    header("An X90 of infidelity 5e-4 that is not one fixed gate", "fault", *COLUMNS, "median width / sound gate's")
    target = qptwin.to_channel("X90")
    gate, depths = real_gate(target, 5e-4, np.random.default_rng(0)).ptm, (0, *chosen_depths(5e-4, target.ptm))
    power, (about_x, _, _) = np.linalg.matrix_power, generators(4) / 2
    nodes, weights = np.polynomial.hermite_e.hermegauss(31)

    def fixed(seed):
        return [_table(power(gate, k)) for k in depths], gate

    def slow_noise(seed):
        gates = expm(0.002 * nodes[:, None, None] * about_x) @ gate
        return [_table(np.average(power(gates, k), 0, weights)) for k in depths], np.average(gates, 0, weights)

    def drift(seed):
        shares = np.random.default_rng(seed).permutation(np.linspace(-0.3, 0.3, len(depths)))
        gates = [real_gate(target, 5e-4 * (1 + s), np.random.default_rng(0), 0.3 / (1 + s)).ptm for s in shares]
        return [_table(power(each, k)) for each, k in zip(gates, depths, strict=True)], gate

    def heating(seed):
        losses = [np.diag([1, *[np.exp(-5e-4 * 4 / 3 * k * (k - 1) / 2000)] * 3]) for k in depths]
        return [_table(loss @ power(gate, k)) for loss, k in zip(losses, depths, strict=True)], gate

    def leak(seed):
        found = [_leaking_table(gate, k, 5e-4, 5e-4) for k in depths]
        return [table for table, _ in found], found[0][1]

    faults = {
        "none": fixed,
        "an angle that varies by 0.002 rad from shot to shot": slow_noise,
        "an infidelity that drifts by ±30 % between depths": drift,
        "decoherence that doubles over 1000 gates": heating,
        "an unrecorded leak of 5e-4 a gate": leak,
    }
    usual = None
    for title, fault in faults.items():
        cases = []
        for seed in trials(60):
            tables, truth = fault(seed)
            data = _played(tables, depths, BUDGET // len(depths), seed)
            cases.append((fitted(data, target), truths(truth, target)))
        width = np.median([r.aligned_fidelity.high - r.aligned_fidelity.low for r, _ in cases])
        usual = usual or width
        row(title, *cells(cases), f"{width / usual:.1f}")


def jitter():
    header("X90 on Device A, with jitter common to a shot's pulses", "λ₂", "one run: bias", *COLUMNS)
    target = qptwin.to_channel("X90")
    depths = chosen_depths(5.5e-4, target.ptm)
    for width in 0, 0.1, 0.2, 0.4:
        device = qptwin.Device.a(jitter=width)
        truth, exact = truths(device.gate("X90").ptm, target), qptwin.simulate("X90", device, shots=None)
        single = qptwin.fit(exact["X90"], identity=exact["identity"]).process_fidelity.unclipped - truth[1]
        shots = BUDGET // (len(depths) + 1)
        runs = (qptwin.simulate("X90", device, shots=shots, repeats=depths, seed=seed) for seed in trials(60))
        row(width, f"{single:+.4f}", *cells([(fitted(data, target), truth) for data in runs]))


def gst():
    """Both methods get their probes from the same two noisy gates, and the same shots in all."""
    import pygsti
    from pygsti.modelpacks import smq1Q_XY as pack

    targets = {"Gxpi2": qptwin.to_channel("X90"), "Gypi2": qptwin.to_channel("Y90")}
    target, experiment = targets["Gxpi2"], pack.create_gst_experiment_design(1024)
    circuits, depths = experiment.all_circuits_needing_data, (0, *chosen_depths(5e-4, target.ptm))
    design = qptwin.Design(["I", "X90", "Y90", "X90.X90"], ["I", "X90", "Y90"])
    state = np.array([1, 0, 0, 1 - 2 * DEVICE.thermal]) / np.sqrt(2)
    zero = np.array([1 - DEVICE.readout_01 + DEVICE.readout_10, 0, 0, 1 - DEVICE.readout_01 - DEVICE.readout_10])
    effects = np.array([zero, [2, 0, 0, 0] - zero]) / np.sqrt(2)
    over = dict(zip(targets, expm(DEVICE.over_rotation * np.pi / 4 * generators(4)[:2]), strict=True))
    found = {"qptwin": [], "pyGSTi": []}
    for seed in trials(30):
        rng, model = np.random.default_rng([2, seed]), pack.target_model("full")
        x, y = (over[name] @ real_gate(ideal, 5e-4, rng).ptm for name, ideal in targets.items())
        model["Gxpi2", 0], model["Gypi2", 0], model["rho0"] = x, y, state
        model["Mdefault"] = pygsti.modelmembers.povms.UnconstrainedPOVM(
            dict(zip("01", effects, strict=True)), "default"
        )
        truth = truths(x, target)[0]

        data = pygsti.data.simulate_data(model, circuits, 12 * BUDGET // len(circuits), seed=seed)
        protocol = pygsti.protocols.GST(pack.target_model("full TP"), gaugeopt_suite=None, verbosity=0)
        start = time.process_time()
        estimate = protocol.run(pygsti.protocols.ProtocolData(experiment, data), disable_checkpointing=True)
        seconds = time.process_time() - start
        gate = estimate.estimates[protocol.name].models["final iteration estimate"]["Gxpi2", 0].to_dense()
        found["pyGSTi"].append((truths(gate, target)[0] - truth, seconds))

        states, measured = np.array([state, x @ state, y @ state, x @ x @ state]), [effects, effects @ x, effects @ y]
        tables = [np.tensordot(states @ np.linalg.matrix_power(x, k).T, measured, (1, 2)) for k in depths]
        runs = [run.replace(design=design) for run in _played(tables, depths, BUDGET // len(depths), seed)]
        start = time.process_time()
        result = fitted(runs, target)
        found["qptwin"].append((result.aligned_fidelity.value - truth, time.process_time() - start))
    header(
        "Beside long-sequence GST", "", "circuits", "trials", "aligned fidelity of X90: rms error", "median CPU time"
    )
    for (name, pairs), count in zip(found.items(), (12 * len(depths), len(circuits)), strict=True):
        errors, seconds = np.array(pairs).T
        row(name, count, len(pairs), f"{np.sqrt(np.mean(errors**2)):.1e}", duration(np.median(seconds)))


def ionq():
    """The published data, and simulated gates on exactly its circuits and shots."""
    if "IONQ" not in os.environ:
        return
    folder, target = Path(os.environ["IONQ"]), qptwin.to_channel("MS")
    sides = {f"{side}_fiducials": folder / f"{side}_fiducials.txt" for side in ("prep", "meas")}
    real = qptwin.from_pygsti(folder / "dataset.txt", **sides, gates={"Gxx:0:1": "MS"}, repeated=True)
    print(f"\n{fitted(real, target)}")
    header("Simulated on the circuits of IonQ's data", "infidelity", *COLUMNS, "median aligned standard error")
    depths, design = [split_power(name)[1] for name in real.processes if name != "identity"], real["MS"].design
    for infidelity in (0.0024, 0.005):
        cases = []
        for seed in trials(50):
            rng = np.random.default_rng([3, seed])
            gate, device = real_gate(target, infidelity, rng), qptwin.Device(readout_01=0.005, readout_10=0.005)
            exact = qptwin.simulate(gate, device, shots=None, design=design, repeats=depths, process="MS")
            data, samples = [], {}
            for run in (in_design(run, design) for run in real):
                counts = rng.multinomial(run.shots.astype(int), exact[run.process].array)
                for cell in zip(*np.nonzero(run.circuits != ""), strict=True) if run.circuits is not None else ():
                    counts[cell] = samples.setdefault(run.circuits[cell], counts[cell])
                data.append(run.replace(array=counts))
            cases.append((fitted(data, target), truths(gate.ptm, target)))
        row(infidelity, *cells(cases), f"{np.median([r.aligned_fidelity.stderr for r, _ in cases]):.1e}")


if __name__ == "__main__":
    run_sections([one_qubit, two_qubits, three_qubits, gst, broken, jitter, ionq])
