"""A calibration that holds only basis states, read as they are."""

import numpy as np
import pytest
from planted import experiment, noisy_gate, probabilities, probes

import qptwin
from qptwin import Channel, Counts, Design, InputError


def basis_states(rng, labels, shots=None, **errors):
    design = Design(labels, [" ".join("I" for _ in labels[0].split())])
    table = probabilities([np.eye(design.shape[2])], probes(design)[0], probes(design, **errors)[1])
    return Counts(table if shots is None else rng.multinomial(shots, table), design, intensities=shots is None)


def gate_table(kraus, design, **errors):
    return probabilities(kraus, probes(design)[0], probes(design, **errors)[1])


EVERY = ["I I", "I X180", "X180 I", "X180 X180"]


@pytest.mark.parametrize(
    ("labels", "correlated"),
    [(["I", "X180"], 0), (EVERY, 0.05), (EVERY[::3], 0), (EVERY[:3], 0), (["I I I", "X180 X180 X180"], 0)],
)
def test_readout_error_is_removed_exactly(rng, labels, correlated):
    calibration = basis_states(rng, labels, spam=0.1, correlated=correlated)
    unitary, kraus, truth = noisy_gate(rng, calibration.qubits)
    design = Design.default(calibration.qubits)
    gate = Counts(gate_table(kraus, design, spam=0.1, correlated=correlated), design)
    result = qptwin.fit(gate, identity=calibration, target=unitary)
    assert result.process_fidelity.value == pytest.approx(truth, abs=1e-9)
    np.testing.assert_allclose(result.channel.ptm, Channel.from_kraus(kraus).ptm, atol=2e-5)
    assert result.identity == "own run, readout only" and "readout alone" in " ".join(result.warnings)


@pytest.mark.parametrize("labels", [EVERY, EVERY[::3]])
def test_the_error_holds_the_noise_of_the_calibration(rng, labels):
    (unitary, kraus, _), design = noisy_gate(rng, 2, 0.1), Design.default(2)
    gates = [Counts(table) for table in rng.multinomial(10_000, [gate_table(kraus, design, spam=0.1)] * 400)]
    calibrations = [basis_states(rng, labels, 500, spam=0.1) for _ in gates]
    results = qptwin.fit(gates, identity=calibrations, target=unitary, estimator="linear")
    scatter = np.std([result.process_fidelity.unclipped for result in results])
    assert np.mean([result.process_fidelity.stderr for result in results]) == pytest.approx(scatter, rel=0.12)
    elements = np.std([result.unconstrained.ptm for result in results], axis=0)
    assert np.mean(results[0].ptm_stderr[1:] / elements[1:]) == pytest.approx(1, abs=0.1)


def test_the_command_labels_it(run, rng):
    gate = experiment(rng, [Channel.from_gate("H").kraus[0]], spam=0.1)[0].replace(process="H")
    runs = [basis_states(rng, ["I", "X"], 1000, spam=0.1).replace(process="identity", run=k) for k in "ab"]
    qptwin.write("h.csv", qptwin.Dataset([gate.replace(run="c"), *runs]))
    shown = run("fit", "h.csv", "--diagnose", "--save", "r.qpt", "--report", "r.html")
    assert "corrected for readout alone" in shown.out and "pooled (2 runs), readout only" in shown.out
    assert qptwin.load_results("r.qpt")[1].probes.qubits == 1
    assert "calibrates only the readout" in run("fit", "h.csv", "--correction", "paper").err


def test_a_qubit_that_was_never_flipped_is_no_calibration(rng):
    gate = experiment(rng, noisy_gate(rng, 2)[1])[0]
    with pytest.raises(InputError, match="too few settings"):
        qptwin.fit(gate, identity=basis_states(rng, EVERY[:2], 1000))
