"""The fit of a measurement inside a process, against planted ones."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import PAULI, noisy_gate
from random_devices import on
from random_instruments import (
    BITS,
    IDEAL,
    Lab,
    Qubit,
    acting,
    experiment,
    figures,
    noisy,
    random_lab,
    uhlmann_fidelity,
)
from scipy.stats import unitary_group

import qptwin
from qptwin.quantum.instrument import maps_of, transitions
from qptwin.report.export.latex import latex_table

WARM = Qubit(0.025, (0.01, 0.04), stretch=0.03)


def exact(lab, kind="measure", **options):
    run, identities = experiment(lab, kind, None, None)
    run, *identities = (each.replace(shots=10**9) for each in (run, *identities))
    return qptwin.fit(run, identity=identities, **{"target": lab.target} | options)


@pytest.mark.parametrize("kind", IDEAL)
def test_without_shot_noise_every_number_is_the_planted_one(kind, rng):
    lab = random_lab(rng, kind, "mid-pulses")
    result = exact(lab, kind)
    for name, (value, _, _, reach, truth) in figures(lab, result).items():
        assert value == pytest.approx(truth, abs=2e-3), name
        assert reach[0] - 2e-4 < truth - value < reach[1] + 2e-4, name
    assert result.channel.is_cptp(tolerance=1e-8)
    for found, true in zip(result.maps.values(), lab.maps, strict=True):
        assert np.linalg.eigvalsh(found.choi)[0] > -1e-9
        np.testing.assert_allclose(found.superoperator.conj(), true, atol=0.012)


@given(st.integers(0, 1000), st.integers(1, 2))
def test_the_fidelity_is_uhlmanns_with_the_outcome_as_an_output(seed, rank):
    rng = np.random.default_rng(seed)
    both = [unitary_group.rvs(8 * r, random_state=rng)[:, :4].reshape(2, r, 4, 4) for r in (3, rank)]
    one, other = (qptwin.Instrument({"0": kraus[0], "1": kraus[1]}) for kraus in both)
    maps = (np.array([sum(map(acting, each)) for each in kraus]) for kraus in both)
    assert one.process_fidelity(other) == pytest.approx(uhlmann_fidelity(*maps), abs=1e-6)


def test_any_operators_are_a_target_and_what_shows_no_population_gets_the_whole_range(rng, tmp_path):
    operators = unitary_group.rvs(8, random_state=rng)[:, :4].reshape(2, 4, 4)
    lab = Lab((WARM, Qubit(0.01, (0.02, 0.03))), list(operators), noisy(operators, misread=(0.01, 0.02), decay=0.02))
    np.save(tmp_path / "operators.npy", operators)
    truth = lab.truth()["process_fidelity"]
    result = exact(lab, target=tmp_path / "operators.npy")
    assert result.measurement.thermal == () and result.assignment_fidelity is None
    assert result.gauge_range[0] - 2e-4 < truth < result.gauge_range[1] + 2e-4
    assert exact(lab, thermal=[0.025, 0.01]).process_fidelity.value == pytest.approx(truth, abs=2e-4)


def test_the_assignment_depends_on_the_share_and_the_qnd_fidelity_hardly():
    lab = Lab((WARM,), list(BITS), noisy(BITS, misread=(0.01, 0.02), decay=0.03))
    truth, none, known = lab.truth(), exact(lab, prep_share=0), exact(lab, thermal=0.025)
    assert known.assignment_fidelity.value == pytest.approx(truth["assignment_fidelity"], abs=1e-4)
    assert none.assignment_fidelity.value == pytest.approx(truth["assignment_fidelity"] - 0.024, abs=1e-3)
    assert none.qnd_fidelity.value == pytest.approx(truth["qnd_fidelity"], abs=1e-3)


@pytest.mark.parametrize(
    ("errors", "line", "size"),
    [
        ({"misread": (0.01, 0.03)}, "misreading", 0.02),
        ({"decay": (0, 0.02)}, "relaxation", 0.01),
        ({"excitation": (0, 0.01)}, "excitation", 0.005),
        ({"dephasing": (0.01, 0.3)}, "dephasing", 0.01),
        ({"turn": 0.1 * on(0, PAULI["Z"], 2)}, "coherent", np.sin(0.1) ** 2),
    ],
)
def test_the_budget_tells_the_errors_apart(errors, line, size):
    ideal = IDEAL["spectator"]
    result = exact(Lab((Qubit(0.01, (0.02, 0.03)), WARM), ideal, noisy(ideal, **errors)), thermal=[0.01, 0.025])
    diagnosis = qptwin.diagnose(result)
    lines = {name: each.value for name, each in (vars(diagnosis.budget) | diagnosis.outcome_errors).items()}
    assert lines == pytest.approx(dict.fromkeys(lines, 0) | {line: size}, abs=2.5e-4)
    assert diagnosis.budget.whole == pytest.approx(1 - result.process_fidelity.value)
    assert diagnosis.headline.startswith(f"Largest error: {line}")
    [idle] = result.measurement.spectators
    assert idle.qubit == 0 and idle.rotation[2].value == pytest.approx(np.degrees(0.2) * (line == "coherent"), abs=0.05)


def test_a_fidelity_that_noise_puts_above_one_has_no_largest_error():
    results = (qptwin.fit(qptwin.simulate("measure", qptwin.Device(thermal=0.02), seed=k))[-1] for k in range(9))
    clipped = next(each for each in results if each.process_fidelity.unclipped > 1.0003)
    assert qptwin.diagnose(clipped).headline == "No error stands out of the noise."


def test_free_phases_take_out_the_turn_of_an_idle_qubit():
    ideal = IDEAL["spectator"]
    result = exact(Lab((WARM, WARM), ideal, noisy(ideal, turn=0.2 * on(0, PAULI["Z"], 2))), free_phases=True)
    assert result.phases == pytest.approx((np.degrees(0.4), 0), abs=0.05)
    assert result.process_fidelity.value == pytest.approx(1, abs=2e-4)


def test_a_gate_in_the_same_run_gains_the_population():
    device = qptwin.Device(thermal=0.002, readout_01=0.02, readout_10=0.1, t1=50)
    damped = qptwin.Channel.from_kraus([[[1, 0], [0, 0.8]], [[0, 0.6], [0, 0]]])
    measured, gate = (qptwin.simulate(each, device, shots=10**7) for each in ("measure", damped))
    alone, [*_, lent] = qptwin.fit(gate)[-1], qptwin.fit(qptwin.Dataset([*measured, gate["gate"]]))
    assert lent.job.populations[0].value == pytest.approx(0.002, abs=2e-4)
    assert lent.channel.ptm[3, 0] == pytest.approx(0.36, abs=0.002) != alone.channel.ptm[3, 0]
    other_run = qptwin.Dataset([*measured, *(each.replace(run="b") for each in gate)])
    assert qptwin.fit(other_run)[-1].job.populations == ()


def test_the_detector_and_a_state_with_a_twin_gain_the_population():
    device = qptwin.Device(thermal=0.002, readout_01=0.02, readout_10=0.06)
    data = qptwin.simulate("measure", device, runs=2, shots=10**7)
    [detector] = qptwin.detector(data)
    assert detector.thermal_from == "measure" and detector.assignment_fidelity.value == pytest.approx(0.96, abs=3e-4)
    twin = qptwin.Twin.train(qptwin.simulate(None, device, runs=30, shots=10**7).runs(), recipe="gaussian")
    state = qptwin.simulate_state("+", device, infidelity=0.05, shots=10**7)["+"]
    result = qptwin.state(qptwin.Dataset([*data.runs("measure"), state]), twin=twin)[-1]
    assert result.thermal == pytest.approx([0.002], abs=3e-4)


def test_a_state_with_outcomes_inside_is_their_mixture_and_says_so():
    data = qptwin.simulate_state("+", shots=10**5)
    plus = data["+"].array
    both = data["+"].replace(array=plus + plus[..., ::-1], mid={"0": plus, "1": plus[..., ::-1]})
    result = qptwin.state(qptwin.Dataset([data["identity"], both]))[-1]
    assert result.state_fidelity.value == pytest.approx(0.5, abs=0.01) and "mixture" in result.warnings[0]


def test_a_plain_measurement_lends_to_a_reset_that_fails_whichever_process_is_chosen():
    lab = Lab((WARM,), list(BITS), noisy(BITS, misread=(0.002, 0.002), decay=0.03, excitation=0.006))
    reset = acting(np.diag([1, 0])) + acting(np.array([[0, 1], [0, 0]]))
    failing = replace(lab, maps=(0.997 * np.eye(4) + 0.003 * acting(PAULI["X"])) @ reset @ lab.maps)
    (measured, [identity]), (resets, _) = (experiment(each, "measure", None, None) for each in (lab, failing))
    runs = {"identity": identity, "measure": measured, "measure reset": resets}
    data = qptwin.Dataset([run.replace(process=name, shots=10**9) for name, run in runs.items()])
    results = [qptwin.fit(data, process=name)[-1] for name in (None, "measure", "measure reset")]
    assert results[1].job.populations == () and results[2].job.populations[0].shown_by == "measure"
    truth = lab.truth()["assignment_fidelity"]
    assert [each.assignment_fidelity.value for each in results] == pytest.approx([truth] * 3, abs=5e-4)


def test_a_reset_alone_cannot_tell_its_failure_from_misreading_and_says_so(run):
    """A colder qubit with a worse readout and a perfect reset gives the very same counts."""

    def flipping(chance):
        return (1 - chance) * np.eye(4) + chance * acting(PAULI["X"])

    failure, maps = 0.005, noisy(IDEAL["reset"], misread=(0.01, 0.02))
    failing = Lab((Qubit(0.025, (0.01, 0.04)),), IDEAL["reset"], flipping(failure) @ maps)
    colder = Qubit((0.025 - failure) / (1 - 2 * failure), (0.01 + 0.95 * failure, 0.04 + 0.95 * failure))
    sound = Lab((colder,), IDEAL["reset"], maps @ flipping(failure))
    (counts, [identity]), others = (experiment(each, "reset", None, None) for each in (failing, sound))
    assert np.allclose(counts.mid["1"], others[0].mid["1"]) and np.allclose(identity.array, others[1][0].array)

    result = exact(failing)
    low, high = result.measurement.assignment_range
    assert all(low - 1e-5 < each.truth()["assignment_fidelity"] < high for each in (failing, sound))
    assert result.process_fidelity.value == pytest.approx(failing.truth()["process_fidelity"], abs=1e-4)
    assert result.measurement.thermal[0].only_bounded
    assert not exact(replace(failing, ideal=list(BITS), maps=noisy(BITS))).measurement.thermal[0].only_bounded
    qptwin.write("reset.csv", qptwin.Dataset([counts, identity]))
    assert "cannot tell a failed reset from misreading" in " ".join(run("fit", "reset.csv").out.split())
    qptwin.write("flip.csv", qptwin.simulate("measure.X180", qptwin.Device(thermal=0.02, readout_10=0.03)))
    assert "reset" not in run("fit", "flip.csv").out


def lossy_measurement(rng):
    """A lab that loses shots, its true figures, and a function from shots to its run and its identity run."""
    lab = random_lab(rng, "measure", "mid-pulses")
    lab = replace(lab, maps=lab.maps @ acting(np.diag(np.sqrt([0.99, 0.9]))))
    design, detected, survival = qptwin.Design.default(1), [0.98, 0.85], (0.99 + 0.9) / 2
    truth = {name: value / survival for name, value in lab.truth().items()}
    truth |= {"survival": survival, "fidelity_with_loss": lab.truth()["process_fidelity"]}

    def measured(maps, shots, process):
        kept = np.concatenate(lab.tables(design, maps) * detected, axis=-1)
        drawn = rng.multinomial(shots, np.dstack([kept, 1 - kept.sum(axis=-1)]))
        parts = np.split(drawn[..., :-1], len(maps), axis=-1)
        mid = dict(zip("01", parts, strict=True)) if len(maps) > 1 else None
        return qptwin.Counts(sum(parts), design, mid=mid, lost=drawn[..., -1], process=process)

    return (
        lab,
        truth,
        lambda shots: (measured(lab.maps, shots, "measure"), measured(np.eye(4)[None], shots, "identity")),
    )


def test_lost_shots_are_fitted_even_if_the_readout_loses_one_outcome_more(rng):
    lab, truth, runs_with = lossy_measurement(rng)
    data = qptwin.Dataset(runs_with(10**9))
    result = qptwin.fit(data)[-1]
    assert {name: getattr(result, name).value for name in truth} == pytest.approx(truth, abs=2e-3)
    assert qptwin.detector(data)[0].thermal == pytest.approx([lab.qubits[0].thermal], abs=1e-3)


@pytest.mark.parametrize(
    ("labels", "words"),
    [("00 10 01 11", "from the other end"), ("11 10 01 00", "inverted"), ("00 01 10", '"11" never occurs')],
)
def test_slips_in_the_outcomes_are_named(labels, words):
    run = qptwin.simulate("measure measure", qptwin.Device(thermal=0.02))["measure measure"]
    mid = dict(zip(labels.split(), run.mid.values(), strict=False))
    result = qptwin.fit(run.replace(array=sum(mid.values()), mid=mid))
    assert any(words in text for text in result.warnings)


def test_a_target_without_outcomes_is_not_dropped_in_silence():
    result = qptwin.fit(qptwin.simulate("measure"), target="X90")[-1]
    assert result.process_fidelity.value > 0.99 and "no outcomes" in result.warnings[0]


def test_tables_have_the_range_of_the_assignment_fidelity(tmp_path):
    result = exact(Lab((WARM,), list(BITS), noisy(BITS, misread=(0.01, 0.02))), prep_share=0.3)
    low, high = result.measurement.assignment_range
    qptwin.export_csv(tmp_path / "table.csv", result)
    assert (tmp_path / "table.csv").read_text("utf-8").endswith(f",{low},{high}\n")
    ends = latex_table(result).splitlines()[-4].split()[-2].split("--")
    assert list(map(float, ends)) == pytest.approx([low, high], abs=1e-6)


def test_a_plan_gives_the_error_bar_that_was_asked_for():
    device = qptwin.Device(thermal=0.02, readout_01=0.01, readout_10=0.03)
    plan = qptwin.plan("measure", 0.002, device=device, infidelity=0.02)
    result = qptwin.fit(qptwin.simulate("measure", device, shots=plan.shots))[-1]
    assert result.process_fidelity.stderr == pytest.approx(0.002, rel=0.15) and plan.repeated is None
    with pytest.raises(qptwin.InputError, match="without repeats"):
        qptwin.plan("measure", 0.001, repeats=[1, 2])


def test_a_state_for_an_identity_is_refused_by_name():
    state = qptwin.simulate_state("+")["+"].replace(process="identity")
    with pytest.raises(qptwin.InputError, match=r'process "identity".*counts of a state'):
        qptwin.fit(qptwin.simulate("measure")["measure"], identity=state)


def test_the_identity_runs_of_single_qubits_calibrate_a_gate(rng):
    lab, design = Lab((Qubit(0.01, (0.02, 0.03)), WARM), [], np.eye(16)[None]), qptwin.Design.default(2)
    unitary, kraus, truth = noisy_gate(rng, 2)
    table = lab.tables(design, sum(map(acting, kraus))[None])[0]
    gate, errors = qptwin.Counts(table, design, shots=10**12, physical_qubits=[7, 3]), []
    for _ in range(30):
        alone = (replace(lab, qubits=(qubit,), maps=np.eye(4)[None]) for qubit in lab.qubits)
        runs = [
            each.run(rng, qptwin.Design.six_state(1), 4000, identity=True, physical_qubits=[physical])
            for each, physical in zip(alone, (7, 3), strict=True)
        ]
        result = qptwin.fit(gate, identity=runs[::-1], target=unitary)
        errors.append((result.process_fidelity.value - truth) / result.process_fidelity.stderr)
    assert abs(np.mean(errors)) < 0.7 and 0.65 < np.std(errors) < 1.35
    assert result.identity == "single qubits, own run" and "crosstalk" in result.warnings[0]


def test_swapped_rows_are_named_and_missing_ones_are_made_up_for(rng):
    lab = random_lab(rng, "six-state")
    run, identity = experiment(lab, "six-state", rng, 10_000)
    parts = np.array(list(run.mid.values()))
    swapped, gapped = parts.copy(), parts.copy()
    swapped[:, [0, 3], 1], gapped[:, 4, 1] = parts[:, [3, 0], 1], 0
    wrong, fewer = (
        qptwin.fit(
            run.replace(array=each.sum(0), mid={"0": each[0], "1": each[1]}), identity=identity, target="measure"
        )
        for each in (swapped, gapped)
    )
    assert any('prep "I", meas "X90"' in text and 'prep "X180", meas "X90"' in text for text in wrong.warnings)
    whole = qptwin.fit(run, identity=identity, target="measure").process_fidelity
    assert fewer.warnings == () and fewer.process_fidelity.value == pytest.approx(whole.value, abs=whole.stderr / 2)


def test_a_start_in_a_third_level_is_noticed_and_gives_no_fidelity_above_one():
    result = exact(Lab((replace(WARM, stuck=0.01),), list(BITS), noisy(BITS)))
    assert any("third level" in text for text in result.warnings)
    assert np.einsum("oao->", transitions(maps_of(result.unconstrained))) / 2 < 1  # the assignment in the maps' gauge
    assert result.assignment_fidelity.value == pytest.approx(1, abs=1e-4)


def test_a_start_in_a_third_level_shows_even_where_decay_keeps_every_chance_positive():
    lab = Lab((replace(WARM, stuck=0.008),), list(BITS), noisy(BITS, misread=(0.01, 0.02), decay=0.04))
    result = exact(lab)
    assert any("reads 1 along X and Y too" in text for text in result.warnings)
    for name, (value, _, _, reach, truth) in figures(lab, result).items():
        assert reach[0] - 5e-4 < truth - value < reach[1] + 5e-4, name


def test_a_third_level_does_not_put_the_assignment_below_the_qnd_fidelity():
    lab = Lab((replace(WARM, stuck=0.03),), list(BITS), noisy(BITS, misread=(0.01, 0.01), decay=0.005))
    result, truth = exact(lab), lab.truth()["assignment_fidelity"]
    low, high = result.measurement.assignment_range
    assert result.qnd_fidelity.value <= result.assignment_fidelity.value <= high and low < truth < high
    assert result.assignment_fidelity.value == pytest.approx(truth, abs=0.004)


def test_a_twin_a_readout_calibration_and_ancillas_serve_an_instrument():
    device = qptwin.Device(thermal=0.02, readout_01=0.01, readout_10=0.03, t1=40)
    data, truth = (
        qptwin.simulate("measure", device, shots=10**6),
        device.instrument(qptwin.Instrument(dict(zip("01", BITS, strict=True)))),
    )
    twin = qptwin.Twin.train(qptwin.simulate(None, device, runs=30, shots=10**6).runs(), recipe="gaussian")
    basis = qptwin.simulate(None, device, shots=10**6, design=qptwin.Design(["I", "X180"], ["I"]))["identity"]
    for options in {"twin": twin}, {"identity": basis}:
        result = qptwin.fit(data["measure"], **options)
        assert result.process_fidelity.value == pytest.approx(truth.process_fidelity("measure"), abs=1.5e-3)
        assert result.measurement.thermal[0].population.value == pytest.approx(0.02, abs=1e-3)
    pair = qptwin.Instrument(dict(zip("01", (np.kron(truth.maps[bit].kraus, np.eye(2)) for bit in "01"), strict=True)))
    joint = qptwin.simulate(pair, device, shots=10**7, design=qptwin.Design.ancilla_assisted(1), process="measure")
    result = qptwin.fit(joint, ancillas=[1])[-1]
    assert result.process_fidelity.value == pytest.approx(truth.process_fidelity("measure"), abs=1.5e-3)


@pytest.mark.parametrize(
    ("process", "options", "words"),
    [
        ("measure", {"correction": "paper"}, "better than perfect"),
        ("measure", {"target": "measure I"}, "the target of 2"),
        ("measure I", {"target": "measure"}, 'such as "measure I"'),
        ("X90", {"target": np.array([1, 0])}, "for qptwin state"),
        ("X90", {"target": "measure"}, 'no "mid" outcome'),
    ],
)
def test_what_cannot_be_fitted_says_why(process, options, words):
    data = qptwin.simulate(process)
    with pytest.raises(qptwin.InputError, match=words):
        qptwin.fit(data[process], identity=data["identity"], **options)


def test_the_published_measurements_are_physical_and_near_the_owners(reference_data):
    data = qptwin.read(reference_data / "ibm-measurements/qubits.csv")
    runs = [run for run in data if run.run == "00d3107d"]
    pair = qptwin.read(reference_data / "ibm-measurements/pair.csv")
    results = [each for each in qptwin.fit(qptwin.Dataset([*runs, *pair])) if each.method == "em"]
    for result, owners in zip(results, (0.9780, 0.9676, 0.9738, 0.9831, 0.9568), strict=True):
        assignment, qnd = result.assignment_fidelity, result.qnd_fidelity
        assert assignment.value == pytest.approx(owners, abs=0.015 * result.qubits + 0.005)
        assert qnd.unclipped < assignment.unclipped + 2 * qnd.stderr < 1 + 4 * qnd.stderr
    assert results[-1].qnd_fidelity.value == pytest.approx(
        results[1].qnd_fidelity.value * results[3].qnd_fidelity.value, abs=0.01
    )
    hot = qptwin.fit(qptwin.Dataset([run for run in data if (run.run, run.physical_qubits) == ("7ce83169", (2,))]))[-1]
    assert hot.assignment_fidelity.value >= hot.qnd_fidelity.value and "third level" in hot.warnings[0]
