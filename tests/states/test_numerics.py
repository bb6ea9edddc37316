"""States and detectors against planted truths from an independent simulator, and against cvxpy."""

from dataclasses import replace

import numpy as np
import pytest
import random_states as rs
from hypothesis import given
from hypothesis import strategies as st
from random_devices import Qubit, kron, labels

import qptwin
from qptwin.quantum.paulis import to_coordinates
from qptwin.quantum.states import apply_factors, state_coordinates, state_matrices

QUBITS = (
    Qubit(0.01, (0.004, 0.05), over_rotation=0.04),
    Qubit(0.03, (0.02, 0.03), over_rotation=-0.05),
    Qubit(0.02, (0.01, 0.08), over_rotation=0.01),
)
NAMED_BASES = ("I", "mY90", "X90")
EXACT = 10**12


def register_of(qubits, **changes):
    return rs.Register((QUBITS * 3)[:qubits], **changes)


def planted(rng, qubits, infidelity=0.1):
    vector = rs.random_vector(rng, 2**qubits)
    return vector, rs.noisy_state(rng, vector, infidelity)


def expectation_counts(means, shots, **options):
    values = np.array(list(means.values()))
    design = qptwin.Design.of_state([f"<{string}>" for string in means])
    return qptwin.Counts(np.transpose([1 + values, 1 - values]) / 2, design, shots=shots, **options)


@given(st.integers(1, 4), st.integers(0, 2**32))
def test_coordinates_by_factors_are_the_usual_ones(qubits, seed):
    rng = np.random.default_rng(seed)
    matrix = rs.random_matrix(rng, 2**qubits, 3)
    assert np.allclose(state_coordinates(matrix), to_coordinates(matrix))
    assert np.allclose(state_matrices(to_coordinates(matrix)), matrix)
    factors = [rng.normal(size=rng.integers(1, 4, 2)) for _ in range(qubits)]
    vectors = rng.normal(size=(2, kron(factors).shape[1]))
    assert np.allclose(apply_factors(factors, vectors), vectors @ kron(factors).T)


@pytest.mark.parametrize(
    ("qubits", "runs", "changes"),
    [
        (1, "whole", {}),
        (2, "whole", {"crosstalk": 0.03}),
        (2, "whole", {"coupling": (np.diag(np.exp([0.05j, -0.05j, -0.05j, 0.05j])),)}),
        (3, "whole", {"crosstalk": 0.02}),
        (3, "singles", {}),
        (6, "singles", {}),
    ],
)
def test_with_known_populations_the_planted_state_comes_back(rng, qubits, runs, changes):
    register, (vector, truth) = register_of(qubits, **changes), planted(rng, qubits)
    identity = register.identity(rng, EXACT) if runs == "whole" else register.single_identities(rng, EXACT)
    counts = register.measure(rng, truth, EXACT)
    result = qptwin.state(
        counts, identity=identity, target=vector, thermal=register.thermal, cut=[qubits - 1] * (qubits > 1)
    )
    tolerance = 3e-3 if "coupling" in changes else 5e-4  # a coupling also dims each qubit, which passes for decay
    assert np.abs(result.density_matrix - truth).max() < tolerance
    assert result.state_fidelity.value == pytest.approx(rs.fidelity(truth, vector), abs=tolerance)
    assert result.purity.value == pytest.approx(np.vdot(truth, truth).real, abs=2 * tolerance)
    assert qubits == 1 or result.negativity.value == pytest.approx(
        rs.negativity(truth, [qubits - 1]), abs=2 * tolerance
    )
    assert ("single qubits" in result.identity) == (runs == "singles")


def test_a_detuning_is_not_taken_for_an_asymmetric_readout(rng):
    register, excited = rs.Register((Qubit(0.01, (0.01, 0.04), detuning=0.03),)), np.diag([0.05, 0.95])
    result = qptwin.state(
        register.measure(rng, excited, EXACT), identity=register.identity(rng, EXACT), target="1", thermal=0.01
    )
    assert result.state_fidelity.value == pytest.approx(0.95, abs=5e-4)


@pytest.mark.parametrize("qubit", [Qubit(0.03, (0, 0.05)), Qubit(0, (0.03, 0.05)), Qubit(0.02, (0.06, 0.01))])
@pytest.mark.parametrize("probes", [(), (("I", "X180"), ("I",))], ids=["identity", "readout"])
def test_the_range_holds_the_truth_whatever_the_preparations_share(rng, qubit, probes):
    register, (vector, truth) = rs.Register((qubit,) * 2), planted(rng, 2, 0.2)
    counts, identity = register.measure(rng, truth, EXACT), register.identity(rng, EXACT, *probes)
    result = qptwin.state(counts, identity=identity, target=vector)
    for (low, high), value in zip(
        (each for _, each in result.measures.values()),
        rs.Case(register, truth, vector, 0, "").truth.values(),
        strict=True,
    ):
        assert low - 1e-4 <= value <= high + 1e-4
    assert np.ptp(result.gauge_range) < 0.12
    assert ("readout only" in result.identity) == bool(probes)
    assert result.detectors[0].assignment_matrix.min() > -1e-5


def test_a_value_above_one_is_a_result_just_if_some_gauge_allows_it(rng):
    register, bell = rs.Register((Qubit(0.04, (0, 0.05)),) * 2), rs.target_vector(rng, 2, "ghz")
    counts, identity = register.measure(rng, np.outer(bell, bell), 10**6), register.identity(rng, 10**6)
    allowed = qptwin.state(counts, identity=identity, target="Bell")
    assert (allowed.state_fidelity.value, allowed.warnings) == (1, ())
    assert allowed.state_fidelity.unclipped > 1.04
    refuted = qptwin.state(counts, identity=identity, target="Bell", thermal=0.001)
    assert str(refuted.state_fidelity).startswith("no result")
    assert "no state can have" in refuted.warnings[0]


def test_noise_is_not_taken_for_purity_or_entanglement(rng):
    vector = rs.target_vector(rng, 4, "product")
    truth = 0.9 * np.outer(vector, vector.conj()) + 0.1 * np.eye(16) / 16
    result = qptwin.state(rs.perfect_register(4).measure(rng, truth, 30))
    assert np.vdot(result.unconstrained, result.unconstrained).real > np.vdot(truth, truth).real + 0.1
    assert abs(result.purity.unclipped - np.vdot(truth, truth).real) < 3.5 * result.purity.stderr
    assert result.purity.value < np.vdot(result.unconstrained, result.unconstrained).real - 0.1
    assert rs.negativity(result.density_matrix, [0, 1]) > 0.05
    assert result.negativity.low == 0


def test_entanglement_near_the_noise_is_mostly_counted(rng):
    """The partial transpose of the error has many small negative eigenvalues."""
    truth = 0.9 * np.diag(np.eye(16)[0]) + 0.1 * rs.random_matrix(rng, 16, 1)
    values = [qptwin.state(rs.perfect_register(4).measure(rng, truth, 2000)).negativity.value for _ in range(3)]
    assert np.mean(values) == pytest.approx(rs.negativity(truth, [0, 1]), abs=0.012)


@pytest.mark.parametrize("estimator", ["lstsq", "mle"])
def test_the_density_matrix_is_the_optimum_of_cvxpy(rng, estimator):
    import cvxpy as cp

    register, (_, truth) = rs.perfect_register(2), planted(rng, 2, 0.0)
    counts = register.measure(rng, truth, 200)
    effects = [kron(Qubit().effects[word] for word in label.split()) for label in counts.design.meas]
    state, seen = cp.Variable((4, 4), hermitian=True), counts.frequencies.ravel()
    chances = cp.real(np.reshape(effects, (-1, 16)).conj() @ cp.vec(state, order="C"))
    loss = cp.sum_squares(chances - seen) if estimator == "lstsq" else -seen[seen > 0] @ cp.log(chances[seen > 0])
    cp.Problem(cp.Minimize(loss), [state >> 0, cp.real(cp.trace(state)) == 1]).solve("SCS", eps=1e-9)
    assert np.abs(qptwin.state(counts, estimator=estimator).density_matrix - state.value).max() < 1e-5


def test_a_run_that_shows_no_error_allows_for_a_few():
    """Each error in 600 shots would cost 1/400, and three such are expected to hide in one run of twenty."""
    exact = qptwin.simulate_state("Bell", shots=None)["Bell"]
    result = qptwin.state(exact.replace(array=np.rint(200 * exact.array), intensities=False))
    assert result.state_fidelity.low < 1 - 3 / 400


def test_a_mixed_target_gives_uhlmanns_fidelity(rng):
    target, truth = rs.random_matrix(rng, 4, 3), rs.random_matrix(rng, 4, 6)
    result = qptwin.state(rs.perfect_register(2).measure(rng, truth, 10**8), target=3 * target)
    assert result.state_fidelity.value == pytest.approx(rs.fidelity(truth, target), abs=1e-3)
    assert "target is mixed" in result.warnings[0]


def test_a_state_at_the_edge_does_not_bias_the_fidelity_to_a_target_of_low_rank(rng):
    target = np.diag([0.6, 0, 0, 0, 0, 0, 0, 0.4])
    fits = [qptwin.state(rs.perfect_register(3).measure(rng, target, 1000), target=target) for _ in range(5)]
    assert np.mean([each.state_fidelity.unclipped for each in fits]) == pytest.approx(1, abs=0.002)


def test_expectation_values_with_single_qubits_runs_and_with_a_column(rng):
    register, (vector, truth) = register_of(3), planted(rng, 3)
    counts = expectation_counts(register.expectations(rng, truth, EXACT), EXACT)
    singles = register.single_identities(rng, EXACT, rs.PREPS, NAMED_BASES)
    result = qptwin.state(counts, identity=singles, thermal=register.thermal)
    assert np.abs(result.density_matrix - truth).max() < 5e-4

    means = rs.perfect_register(3).expectations(rng, truth, EXACT)
    contrasts = dict(zip(means, rng.uniform(0.7, 0.95, len(means)), strict=True))
    shrunk = {string: mean * contrasts[string] for string, mean in means.items()}
    for estimator in "lstsq", "mle":
        counts = expectation_counts(shrunk, 10**4, calibration=expectation_counts(contrasts, 10**4))
        divided = qptwin.state(counts, target=vector, estimator=estimator)
        assert np.abs(divided.density_matrix - truth).max() < 1e-4
    exact = qptwin.state(counts.replace(calibration=expectation_counts(contrasts, EXACT)), target=vector)
    assert exact.state_fidelity.stderr < 0.99 * divided.state_fidelity.stderr


def test_entangling_and_redundant_measurements(rng):
    _, truth = planted(rng, 2)
    meas = [*labels(NAMED_BASES, 2)[1:], "CX.(H I)", "Y90 Y90", "X180 I"]
    design = qptwin.Design.of_state(meas)
    turns = [qptwin.Channel.from_gate(name).kraus[0] for name in meas]
    table = [np.diag(turn @ truth @ turn.conj().T).real for turn in turns]
    assert np.abs(qptwin.state(qptwin.Counts(table, design)).density_matrix - truth).max() < 1e-6


def test_a_twin_corrects_as_its_runs_do(rng):
    register, (vector, truth) = register_of(1), planted(rng, 1)
    twin = qptwin.Twin.train([register.identity(rng, 10**6, run=k) for k in range(20)], recipe="gaussian")
    result = qptwin.state(register.measure(rng, truth, 10**6), twin=twin, target=vector, thermal=register.thermal)
    assert result.method == "ml"
    assert abs(result.state_fidelity.value - rs.fidelity(truth, vector)) < 4 * result.state_fidelity.stderr < 0.01
    other = qptwin.state(register.measure(rng, truth, 10**6, NAMED_BASES), twin=twin, thermal=register.thermal)
    assert other.identity == "twin" and np.abs(other.unconstrained - truth).max() < 0.003


def test_the_detector_is_the_planted_one(rng):
    register = register_of(2, crosstalk=0.03)
    truth = np.array([register.probabilities(np.diag(row), ["I"])[0] for row in np.eye(4)])
    identity = register.identity(rng, 10**5)
    known, unknown = qptwin.detector(identity, thermal=register.thermal), qptwin.detector(identity)
    assert (np.abs(known.assignment_matrix - truth) < 4 * known.assignment_stderr + 1e-4).all()
    assert known.assignment_stderr.max() < 0.002
    assert np.allclose(known.effects.sum(axis=0), np.eye(4), atol=1e-6)
    assert np.abs(known.effects - truth.T[:, :, None] * np.eye(4)).max() < 0.01
    assert unknown.gauge_range[0] < np.diag(truth).mean() < unknown.gauge_range[1]
    assert np.clip(truth, *unknown.assignment_range) == pytest.approx(truth, abs=0.002)
    assert "allows at most" in qptwin.detector(identity, thermal=[0.03, 0.01]).warnings[0]


def test_drift_and_a_wrong_bit_order_are_named(rng):
    register, (_, truth) = rs.perfect_register(2), planted(rng, 2)
    counts, other = (register.measure(rng, each, 5000) for each in (truth, rs.random_matrix(rng, 4, 1)))
    assert qptwin.state(counts).warnings == ()
    assert "other bit order" in qptwin.state(counts.reverse_bits()).warnings[0]
    drifted = counts.replace(array=np.concatenate([counts.array[:, :5], other.array[:, 5:]], axis=1))
    assert "No one state explains" in qptwin.state(drifted).warnings[0]


def test_other_conventions_are_named(rng):
    vector = rs.random_vector(rng, 8)
    counts = rs.perfect_register(3).measure(rng, np.outer(vector, vector.conj()), 5000)
    assert "other order" in qptwin.state(counts, target=vector.reshape(2, 2, 2).T.ravel()).warnings[0]
    assert "conjugated" in qptwin.state(counts, target=vector.conj()).warnings[0]
    assert "--swap-outcomes" in qptwin.state(counts, target=vector, swap_outcomes=True).warnings[0]


def test_a_pulse_that_the_identity_only_prepares_with_is_corrected_too(rng):
    register, (_, truth) = register_of(2, crosstalk=0.03), planted(rng, 2, 0.3)
    counts = register.measure(rng, truth, EXACT, NAMED_BASES)
    result = qptwin.state(counts, identity=register.identity(rng, EXACT), thermal=register.thermal)
    assert np.abs(result.unconstrained - truth).max() < 1e-4 and result.identity == "own run"


def test_an_identity_run_with_other_pulses_calibrates_the_readout(rng):
    register = rs.Register(tuple(replace(qubit, over_rotation=0) for qubit in QUBITS[:2]))
    _, truth = planted(rng, 2)
    counts = register.measure(rng, truth, EXACT, NAMED_BASES)
    identity = register.identity(rng, EXACT, ("I", "X180", "X90", "Y90"))
    result = qptwin.state(counts, identity=identity, thermal=register.thermal)
    assert np.abs(result.density_matrix - truth).max() < 1e-4
    assert "only its basis states" in result.warnings[0]


def test_the_simulator_agrees_with_the_independent_one(rng):
    _, truth = planted(rng, 4)
    device = qptwin.Device(thermal=0.02, readout_01=(0.01, 0.02, 0, 0.03), readout_10=0.05, over_rotation=0.03)
    register = rs.Register(tuple(Qubit(0.02, (up, 0.05), over_rotation=0.03) for up in device.readout_01))
    data = qptwin.simulate_state(truth, device, shots=None)
    assert np.allclose(data["state"].array, register.measure(rng, truth, None).array)
    for ours, theirs in zip(data.runs("identity"), register.single_identities(rng, None), strict=True):
        assert np.allclose(ours.array, theirs.array)


def test_published_states(reference_data):
    bell = qptwin.state(reference_data / "bell-state/bell.csv")[-1]
    assert bell.state_fidelity.value == pytest.approx(0.9935, abs=1e-4)
    data, vectors = qptwin.read(reference_data / "ion-states/states.csv"), rs.ion_vectors()
    weights = {name: 0.06 / 2 if name[0] == "c" else 0.94 / 8 for name in vectors}
    target = sum(weights[name] * np.outer(each, each.conj()) for name, each in vectors.items())
    mixture = sum(
        w * qptwin.state(data[name, "ions_024"], estimator="mle").density_matrix for name, w in weights.items()
    )
    assert rs.fidelity(mixture, target) == pytest.approx(0.9746, abs=2e-4)


@pytest.mark.parametrize("name", ["Bell", "GHZ4"])
def test_a_states_detectors_are_those_of_the_command(name):
    data = qptwin.simulate_state(name, qptwin.Device(thermal=0.01, readout_10=0.04))
    for ours, alone in zip(qptwin.state(data)[-1].detectors, qptwin.detector(data), strict=True):
        assert vars(ours.assignment_fidelity) == pytest.approx(vars(alone.assignment_fidelity), rel=1e-4)
        assert ours.assignment_stderr == pytest.approx(alone.assignment_stderr, rel=1e-4)


def test_the_error_bar_of_a_negativity_allows_for_what_the_noise_hides(rng):
    vector = rs.target_vector(rng, 4, "ghz")
    truth = 0.8 * np.outer(vector, vector) + 0.2 * rs.random_matrix(rng, 16, 16)
    fits = [qptwin.state(rs.perfect_register(4).measure(rng, truth, 300)).negativity for _ in range(20)]
    assert np.sqrt(np.mean([((each.value - rs.negativity(truth, [0, 1])) / each.stderr) ** 2 for each in fits])) < 1.35


def test_a_loss_that_depends_on_the_outcome_is_named():
    counts = qptwin.simulate_state("Bell")["Bell"]
    lost = (counts.array * [0, 0.2, 0.2, 0.36]).astype(int)
    assert (
        "a loss that depends" in qptwin.state(counts.replace(array=counts.array - lost, lost=lost.sum(2))).warnings[1]
    )
