"""Channels that lose shots."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import lossy_gate, lossy_pair, miscalibrated_probes, probes
from single_elements import chi_error_ratios

import qptwin
from qptwin import Channel, Counts, Design, Device, InputError


def cvxpy_lossy(counts, likelihood):
    import cvxpy

    (states, effects), d = probes(counts.design), 2**counts.qubits
    sensing = np.einsum("pij,moba->pmoiajb", states, effects)[counts.measured].reshape(-1, d**4)
    choi = cvxpy.Variable((d * d, d * d), hermitian=True)
    predicted = cvxpy.real(sensing @ cvxpy.vec(choi, order="C"))
    kept, lost = counts.array[counts.measured], counts.lost[counts.measured]
    if likelihood:
        cells = cvxpy.hstack([predicted, 1 - cvxpy.sum(cvxpy.reshape(predicted, kept.shape, order="C"), axis=1)])
        weights = np.append(kept, lost) / kept.max()
        loss = -weights[weights > 0] @ cvxpy.log(cells[weights > 0])
    else:
        loss = cvxpy.norm(predicted - (kept / (kept.sum(axis=1) + lost)[:, None]).ravel())
    bounds = [choi >> 0, np.eye(d) - cvxpy.partial_trace(choi, (d, d), 1) >> 0]
    cvxpy.Problem(cvxpy.Minimize(loss), bounds).solve(solver="SCS", eps=1e-10, max_iters=200_000)
    return Channel.from_choi(choi.value)


@pytest.mark.parametrize(("qubits", "estimator"), [(1, "lstsq"), (2, "lstsq"), (1, "mle"), (2, "mle")])
def test_the_fit_agrees_with_cvxpy(rng, qubits, estimator):
    design = Design.six_state(qubits)
    shots = rng.integers(100, 1000, design.shape[:2])
    shots[1::7, 0] = 0
    counts = lossy_pair(rng, lossy_gate(rng, qubits)[1], design, probes(design), shots)[0]
    result = qptwin.fit(counts, lossy=True, estimator=estimator)
    assert result.converged
    np.testing.assert_allclose(result.channel.ptm, cvxpy_lossy(counts, estimator == "mle").ptm, atol=1e-5)


@given(st.integers(0, 2**32), st.integers(1, 2), st.sampled_from([3, 1000]), st.booleans())
def test_any_counts_give_a_map_that_only_loses(seed, qubits, shots, recorded):
    rng, shape = np.random.default_rng(seed), Design.default(qubits).shape
    table = 1 + rng.multinomial(shots, rng.dirichlet([0.5] * (shape[2] + 1), shape[:2]))
    channel = qptwin.fit(Counts(table[..., :-1], lost=table[..., -1] if recorded else None), lossy=True).channel
    kraus = channel.kraus
    assert np.linalg.eigvalsh(np.einsum("kji,kjl->il", kraus.conj(), kraus))[-1] < 1 + 1e-9


@pytest.mark.parametrize("record", ["lost", "kept"])
@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_the_correction_removes_unequal_detectors_and_wrong_pulses(rng, qubits, record):
    design = Design.default(qubits)
    unitary, kraus, fidelity, survival = lossy_gate(rng, qubits)
    efficiency = rng.uniform(0.6, 0.8, 2**qubits)
    found = miscalibrated_probes(rng, design, 0.05)
    gate, identity = lossy_pair(rng, kraus, design, found, record=record, efficiency=efficiency)
    result = qptwin.fit(gate, identity=identity, target=unitary, lossy=True)
    assert result.process_fidelity.value == pytest.approx(fidelity, abs=5e-4)
    assert result.survival.value == pytest.approx(survival, abs=1e-3)
    assert result.fidelity_with_loss.value == pytest.approx(result.process_fidelity.value * result.survival.value)
    np.testing.assert_allclose(result.survival_operator, np.einsum("kji,kjl->il", kraus.conj(), kraus), atol=4e-3)
    assert result.channel.process_fidelity(unitary) == pytest.approx(result.channel_fidelity)


@pytest.mark.parametrize("record", ["lost", "kept", "poisson"])
def test_errors_match_the_scatter(rng, record):
    design = Design.default(1)
    unitary, kraus, *_ = lossy_gate(rng, 1, infidelity=0.05)
    found = miscalibrated_probes(rng, design, 0.05)
    pairs = [lossy_pair(rng, kraus, design, found, 10_000, record=record, efficiency=[0.9, 0.98]) for _ in range(500)]
    gates, identities = map(list, zip(*pairs, strict=True))
    results = qptwin.fit(gates, identity=identities, target=unitary, lossy=True, estimator="linear")
    for name in "process_fidelity", "survival", "fidelity_with_loss":
        estimates = [getattr(result, name) for result in results]
        scatter = np.std([each.unclipped for each in estimates])
        assert np.mean([each.stderr for each in estimates]) == pytest.approx(scatter, rel=0.12), name
    scatter = np.std([result.unconstrained.ptm for result in results], axis=0)
    np.testing.assert_allclose(np.mean([r.ptm_stderr for r in results[:20]], axis=0)[1:], scatter[1:], rtol=0.25)


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("record", ["lost", "poisson"])
def test_errors_of_chi_are_exact_to_first_order(rng, record, corrected):
    design = Design.default(2)
    found, efficiency = miscalibrated_probes(rng, design, 0.05), rng.uniform(0.7, 0.9, 4)
    gate, identity = lossy_pair(rng, lossy_gate(rng, 2)[1], design, found, 10_000, record=record, efficiency=efficiency)
    result = qptwin.fit(gate, identity=identity if corrected else None, lossy=True)
    np.testing.assert_allclose(chi_error_ratios(rng, result, 30), 1, atol=0.005)


def test_a_flickering_source_widens_the_interval(rng):
    design = Design.default(2)
    unitary, kraus, *_ = lossy_gate(rng, 2)
    steady = lossy_pair(rng, kraus, design, probes(design), 10_000, record="poisson")
    flickering = [run.replace(array=np.rint(run.array * rng.normal(1, 0.05, (16, 9, 1)))) for run in steady]
    calm, rough = (qptwin.fit(g, identity=i, target=unitary, lossy=True) for g, i in (steady, flickering))
    assert rough.survival.stderr == pytest.approx(5.1 * calm.survival.stderr, rel=0.15)
    assert not calm.warnings and "totals scatter" in rough.warnings[0]


@pytest.mark.parametrize("record", ["lost", "kept"])
def test_a_polariser_that_darkens_a_whole_preparation(rng, record):
    design, polariser = Design.default(1), np.diag([1.0, 0.0])
    gate = lossy_pair(rng, [polariser], design, probes(design), 10_000, record=record)[0]
    result = qptwin.fit(gate, target=polariser, lossy=True)
    assert result.process_fidelity.unclipped == pytest.approx(1, abs=4 * result.process_fidelity.stderr)
    assert result.survival_range == pytest.approx((0, 1), abs=0.02)
    assert (result.survival is None) == (record == "kept") == any("taken as lost" in w for w in result.warnings)
    with pytest.raises(InputError, match="needs --lossy"):
        qptwin.fit(gate, target=polariser)


def test_pooled_rates_keep_their_scale(rng):
    device = Device(leakage=0.1, loss_1=0.2)
    data = qptwin.simulate("X90", device, runs=4, record_loss=False)
    result = qptwin.fit(data["X90", 0], identity=[run.replace(run=None) for run in data.runs("identity")], lossy=True)
    assert result.identity == "pooled (4 runs)" and result.survival.value == pytest.approx(0.95, abs=0.005)


def test_different_shots_are_not_taken_for_loss_in_silence():
    gate, identity = (qptwin.simulate("X90", shots=n)[name] for n, name in ((500, "X90"), (1000, "identity")))
    assert "just different shots" in " ".join(qptwin.fit(gate, identity=identity, lossy=True).warnings)


def test_leaked_shots_show_without_the_flag(run):
    run("simulate", "X180", "--leakage", 0.1, "--readout-01", 0.03, "--out", "leaky.csv")
    assert "Counting the loss: process fidelity 0.9" in run("fit", "leaky.csv").out
    entry = json.loads(run("fit", "leaky.csv", "--json", "--save", "r.qpt").out)["results"][1]
    assert entry["survival"]["value"] == pytest.approx(0.95, abs=0.003)
    assert entry["fidelity_with_loss"]["value"] == pytest.approx(0.9493, abs=0.01)
    assert qptwin.load_results("r.qpt")[1].to_dict() == entry
    shown = run("fit", "leaky.csv", "--lossy", "--diagnose", "--details", "--report", "r.html")
    assert shown.status == 0 and "Largest error: the loss of" in shown.out and "least near |0⟩" in shown.out
    assert run("fit", "leaky.csv", "--lossy", "--correction", "paper").status == 2


def test_a_published_filter(reference_data):
    folder = reference_data / "lossy"
    [result] = qptwin.fit(folder / "filter.csv", target=folder / "target.npy", lossy=True)
    assert (result.process_fidelity.value, result.survival.value) == pytest.approx((0.9075, 0.9007), abs=1e-4)


def test_the_fidelity_with_loss_is_never_shown_above_the_survival():
    data = qptwin.simulate("X90", Device(leakage=0.1, readout_10=0.05), runs=20)
    for result in qptwin.fit(data.runs("X90"), identity=data.runs(), lossy=True):
        found, survival = result.fidelity_with_loss, result.survival
        assert found.low <= found.value <= min(found.high, survival.value)
        assert found.high <= survival.unclipped + 3 * survival.stderr
