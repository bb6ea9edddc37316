import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import cvxpy_choi
from random_qutrits import Lab, leaky_gate, random_gate, superoperator
from scipy.linalg import expm
from scipy.stats import unitary_group

import qptwin
from qptwin import Channel, Design, InputError
from qptwin.model.qutrit_frames import QutritFrames

OMEGA = np.exp(2j * np.pi / 3)


@given(st.integers(1, 2), st.integers(0, 1000))
def test_the_forms_of_a_channel_follow_their_definitions(sites, seed):
    d = 3**sites
    kraus = unitary_group.rvs(2 * d, random_state=seed)[:, :d].reshape(2, d, d)
    channel = Channel.from_kraus(kraus)
    np.testing.assert_allclose(channel.superoperator, superoperator(kraus.conj()), atol=1e-12)
    np.testing.assert_allclose(Channel.from_chi(channel.chi).ptm, channel.ptm, atol=1e-12)
    np.testing.assert_allclose(Channel.from_kraus(channel.kraus).choi, channel.choi, atol=1e-12)
    assert channel.chi[0, 0] == pytest.approx((np.abs(np.trace(kraus, axis1=1, axis2=2)) ** 2).sum() / d**2)
    assert (channel.qubits, channel.levels, channel.is_cptp()) == (sites, 3, True)


def test_the_basis_is_gell_manns_in_his_order():
    for first, signs in enumerate(([1, -1, -1, 1, 1, 1, -1, -1, 1], [1, 1, 1, 1, -1, -1, -1, -1, 1]), 1):
        flip = np.diag(1 - 2 * np.eye(3)[first])
        np.testing.assert_allclose(Channel.from_unitary(flip).ptm, np.diag(signs), atol=1e-12)
    np.testing.assert_allclose(Design.default(1, levels=3).state_vectors[0, [3, 8]], [0.5**0.5, 6**-0.5])


@pytest.mark.parametrize(
    ("name", "matrix"),
    [
        ("X90_12", expm(-0.25j * np.pi * np.array([[0, 0, 0], [0, 0, 1], [0, 1, 0]]))),
        ("RY(0.3)_02", expm(-0.15j * np.array([[0, 0, -1j], [0, 0, 0], [1j, 0, 0]]))),
        ("x180.x180_12", [[0, -1j, 0], [0, 0, -1j], [-1, 0, 0]]),
        ("H_01", [[0.5**0.5, 0.5**0.5, 0], [0.5**0.5, -(0.5**0.5), 0], [0, 0, 1]]),
        ("SHIFT", [[0, 0, 1], [1, 0, 0], [0, 1, 0]]),
        ("H3dg.SHIFT.H3", np.diag([1, OMEGA, OMEGA**2])),
        ("CLOCK.S3", np.diag([1, OMEGA, 1])),
        ("T3^3", np.diag([1, OMEGA, OMEGA**2])),
        ("(I H3dg).CSUM.(I H3)", np.diag(OMEGA ** np.outer(range(3), range(3)).ravel())),
        ("CZ3.CZ3dg.CZ", np.diag([1, 1, 1, 1, -1, 1, 1, 1, 1])),
        ("SWAP3.(CLOCK I).SWAP3", np.diag([1, OMEGA, OMEGA**2] * 3)),
    ],
)
def test_gate_names(name, matrix):
    assert Channel.from_gate(name).process_fidelity(matrix) == pytest.approx(1)


@pytest.mark.parametrize("name", ["CZ_12", "H3_12", "X90_21", "X90_", "H3 H3 H3"])
def test_what_is_no_gate_of_qutrits_is_refused(name):
    with pytest.raises(InputError, match="is not a pulse or gate"):
        Channel.from_gate(name, levels=3)


@pytest.mark.parametrize("estimator", ["lstsq", "mle"])
def test_the_standard_fit_agrees_with_cvxpy(rng, estimator):
    counts = Lab(rng, 1).counts(random_gate(rng, 1).process, 300)
    choi = cvxpy_choi(counts, counts.design.states, counts.design.effects, likelihood=estimator == "mle")
    channel = qptwin.fit(counts, estimator=estimator).channel
    np.testing.assert_allclose(channel.ptm, Channel.from_choi(choi).ptm, atol=2e-5)


@pytest.mark.parametrize("sites", [1, 2])
@pytest.mark.parametrize("make", [random_gate, leaky_gate])
def test_faulty_pulses_and_readout_are_removed(rng, sites, make):
    lab, gate = Lab(rng, sites), make(rng, sites)
    result = qptwin.fit(lab.counts(gate.process, None), identity=lab.counts(None, None), target=gate.target)
    for name, truth in gate.truth.items():
        assert getattr(result, name).value == pytest.approx(truth, abs=1e-3), name
    assert result.gauge_range[0] < gate.truth["process_fidelity"] < result.gauge_range[1]
    assert result.leak is None or (result.leak.state, result.leak.to) == ((None, "2"), ("11", "20"))[sites - 1]
    assert result.channel.is_cptp()
    assert result.channel.process_fidelity(gate.target) == pytest.approx(result.process_fidelity.value, abs=1e-3)


@pytest.mark.parametrize("make", [random_gate, leaky_gate])
def test_the_errors_are_the_scatter(rng, make):
    lab, gate = Lab(rng, 1), make(rng, 1)
    runs = [[lab.counts(process) for _ in range(100)] for process in (gate.process, None)]
    results = qptwin.fit(runs[0], identity=runs[1], target=gate.target)
    for name in gate.truth:
        values, errors = np.transpose([(getattr(r, name).unclipped, getattr(r, name).stderr) for r in results])
        assert values.std() / errors.mean() == pytest.approx(1, abs=0.22), name


def test_the_frames_follow_their_tables_as_they_say(rng):
    run = Lab(rng, 2, faults=0).counts(None, None)
    table, shots = run.frequencies[None], rng.integers(1000, 3000, (1, 81, 49))
    change = 1e-4 * (table - Lab(rng, 2).counts(None, None).frequencies)
    frames, gradients = QutritFrames(run.design, table, shots), rng.normal(size=(2, 1, 81, 81))
    moved = np.subtract(QutritFrames(run.design, table + 100 * change, shots).frames(), frames.frames()) / 100
    linear = np.array(frames.frame_changes(change))
    assert np.abs(linear - moved).max() < 0.05 * np.abs(moved).max()
    assert np.vdot(frames.frame_weights(*gradients), change) == pytest.approx(np.vdot(gradients, linear))


def test_another_design_with_gaps_and_unequal_shots(rng):
    usual = Design.default(1, levels=3)
    design = Design([*usual.preps, "Y90", "X90.Y90_12"], [*usual.meas, "mX90"], levels=3)
    lab, gate = Lab(rng, 1, design=design), random_gate(rng, 1)
    shots = rng.integers(10**6, 10**7, (11, 8))
    shots[9, 2] = shots[3, 7] = 0
    runs = (lab.counts(process, None).array for process in (gate.process, None))
    counts, identity = (qptwin.Counts(rng.multinomial(shots, table), design) for table in runs)
    result = qptwin.fit(counts, identity=identity, target=gate.target)
    assert result.process_fidelity.value == pytest.approx(gate.truth["process_fidelity"], abs=1e-3)
    assert result.warnings == ()


def test_the_simulated_transmon_decays_as_an_oscillator():
    import qutip

    lower, t1, t2 = qutip.destroy(3), 2.0, 1.5
    jumps = [lower / np.sqrt(t1), np.sqrt(2 / t2 - 1 / t1) * qutip.num(3)]
    expected = (0.3 * qutip.liouvillian(0 * lower, jumps)).expm().full()
    idle = qptwin.Device(t1=t1, t2=t2, pulse_time=0.3).gate("I", levels=3)
    np.testing.assert_allclose(idle.superoperator, expected, atol=1e-9)
    np.testing.assert_allclose(qptwin.to_qutip(idle).full(), expected, atol=1e-9)
    assert qptwin.to_channel(qptwin.to_qutip(qptwin.to_channel("CSUM"))).process_fidelity("CSUM") == pytest.approx(1)


@pytest.mark.parametrize("name", ["X180", "Z90"])
def test_a_readout_that_errs_only_on_level_2_leaves_the_leakage_precise(name):
    device = qptwin.Device(leakage=0.004, readout_21=0.08)
    results = qptwin.fit(qptwin.simulate(name, device, levels=3, runs=20))
    leakages = [result.leakage for result in results if result.method == "em"]
    assert len(leakages) == 20
    for leakage in leakages:
        assert abs(leakage.unclipped - 0.002) < 4 * leakage.stderr < 0.002
