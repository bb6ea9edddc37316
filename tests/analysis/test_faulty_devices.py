"""Faults that a fit must get right or warn of, on devices from the independent simulator."""

from dataclasses import replace

import numpy as np
import pytest
import random_devices as devices
from random_devices import LOWER, PAULI, Lab, Qubit, lindbladian, on, rotation
from random_experiments import Case, compare
from scipy.linalg import expm

import qptwin
from qptwin.analysis.summary import gates_of
from qptwin.report.tables import by_run

SOUND = Qubit(thermal=0.01, misread=(0.01, 0.03), over_rotation=0.01)
GATES = {"X90": rotation(X=90), "H": rotation(X=180 / 2**0.5, Z=180 / 2**0.5), "ZX90": rotation(ZX=90)}


def lab_of(gate, infidelity=1e-3, jump=PAULI["Z"], **fields):
    """The gate, followed by one kind of noise on its last qubit."""
    size = len(GATES[gate]) // 2
    noise = lindbladian([on(size - 1, jump, size)], infidelity)
    return Lab((SOUND,) * 2 * size, GATES[gate], 0 * GATES[gate], noise, noise_follows=True, **fields)


def fitted(lab, rng, shots, depths=(1,), **options):
    return Case(lab, shots, rng, depths, options={"repeated": len(depths) > 1, **options}).fit()


def fit_runs(runs, lab, **options):
    identity, *gates = runs
    [result] = qptwin.fit(gates, identity=identity, target=lab.target, **options)
    return result


def said(result):
    return " ".join(result.warnings)


@pytest.mark.parametrize("gate", GATES)
@pytest.mark.parametrize(("jump", "infidelity"), [(PAULI["Z"], 0.1), (LOWER, 0.3)], ids=["dephased", "damped"])
def test_strong_uneven_decoherence(rng, gate, jump, infidelity):
    lab = lab_of(gate, infidelity, jump)
    result = fitted(lab, rng, 10**6, (1, 2, 3, 5))
    assert compare(result, lab)[0] == {}
    assert result.process_fidelity.value > result.aligned_fidelity.value + 5 * result.process_fidelity.stderr


@pytest.mark.parametrize("depths", [(1,), (1, 3, 10, 37)])
@pytest.mark.parametrize("composite", [False, True])
@pytest.mark.parametrize(("gate", "detuning"), [("X90", 0.08), ("H", -0.06), ("ZX90", -0.08)])
def test_a_detuning_that_the_gate_and_the_probes_share(rng, gate, detuning, composite, depths):
    lab = lab_of(gate).with_qubits(detuning=detuning, composite=composite)
    lab = replace(lab, error=on(0, rotation(Z=90 * detuning), lab.size))
    result = fitted(lab, rng, 10**6, depths)
    assert compare(result, lab)[0] == {} and np.ptp(result.gauge_range) < 0.005 * lab.size
    for pulse in result.pulses:
        assert pulse.detuning.value == pytest.approx(np.degrees(detuning), abs=0.4)


@pytest.mark.parametrize("gate", GATES)
def test_leaked_shots_that_were_left_out(rng, gate):
    lab = lab_of(gate, leak=5e-4 * np.eye(len(GATES[gate])), records_loss=False)
    assert "as when leaked shots are left out" in said(fitted(lab, rng, 10**4, (1, 3, 10, 37, 126)))
    result = fitted(lab, rng, 10**4, (1, 3, 10, 37, 126), lossy=True)
    assert compare(result, lab)[0] == {} and result.survival.stderr < 5e-5 and not result.warnings


def test_a_recorded_loss_is_fitted_by_default(rng):
    lab = lab_of("ZX90", leak=np.diag([0, 0, 0, 0.1]))
    result = fitted(lab, rng, 10**5)
    assert compare(result, lab)[0] == {} and result.settings["lossy"] and not result.warnings


def with_rows_swapped(run, first, second):
    array, lost = run.array.copy(), np.zeros(run.design.shape[:2]) if run.lost is None else run.lost.copy()
    for table in array, lost:
        table[first], table[second] = table[second].copy(), table[first].copy()
    return qptwin.Counts(array, run.design, lost=lost, process=run.process, run=run.run)


@pytest.mark.parametrize("options", [{}, {"lossy": True}, {"repeated": True}, {"repeated": True, "lossy": True}])
@pytest.mark.parametrize("place", [0, 1], ids=["identity", "gate"])
def test_a_misfit_names_rows_that_were_swapped(rng, options, place):
    lab = lab_of("ZX90", 0.01, leak=0.004 * np.eye(4))
    runs = [devices.measure(lab, rng, 5000, depth) for depth in ((0, 1, 3, 10) if "repeated" in options else (0, 1))]
    assert fit_runs(runs, lab, **options).goodness_of_fit.p_value > 1e-3
    runs[place] = with_rows_swapped(runs[place], (6, 4), (6, 5))
    result, design = fit_runs(runs, lab, **options), runs[place].design
    assert result.error or result.goodness_of_fit.p_value < 1e-6
    for meas in design.meas[4:6]:
        assert f'process "{runs[place].process}", prep "{design.preps[6]}", meas "{meas}"' in said(result)


@pytest.mark.parametrize("shots", [(4000, 8000), (9000, 3000)])
def test_stated_shots_give_the_survival(rng, tmp_path, shots):
    lab, lines = lab_of("H", leak=np.diag([0.05, 0.15]), records_loss=False), ["process,prep,meas,outcome,count,shots"]
    for depth, number in enumerate(shots):
        run = devices.measure(lab, rng, number, depth)
        for (prep, meas, outcome), count in np.ndenumerate(run.array):
            lines.append(
                f"{run.process},{run.design.preps[prep]},{run.design.meas[meas]},{outcome},{count:.0f},{number}"
            )
    (tmp_path / "counts.csv").write_text("\n".join(lines))
    result = qptwin.fit(tmp_path / "counts.csv", target=lab.target, lossy=True)[-1]
    assert compare(result, lab)[0] == {} and result.survival.stderr < 0.003


def test_a_misfit_widens_in_proportion_and_says_so(rng):
    """The counts scatter as if they had fewer shots than they claim."""
    lab, design, errors = lab_of("ZX90"), qptwin.Design(*devices.circuits(2)), {}
    runs = [devices.measure(lab, rng, 10**4, depth) for depth in (0, 1, 3, 10, 37)]
    for claim in 1, 1.2, 4:
        labels = ({"process": run.process, "shots": 10**4 * claim, "intensities": True} for run in runs)
        claimed = [qptwin.Counts(run.frequencies, design, **own) for run, own in zip(runs, labels, strict=True)]
        result = fit_runs(claimed, lab, repeated=True)
        assert ("intervals are widened in proportion" in said(result)) == (claim > 1)
        errors[claim] = result.aligned_fidelity.stderr
    assert errors[1.2] == pytest.approx(errors[1], rel=0.3) and 0.8 < errors[4] / errors[1] < 2


def test_a_large_drift_between_depths_fails_the_test(rng):
    """So large a misfit takes long steps, after which the equations of the step before describe another gauge."""
    lab = lab_of("ZX90", 0.003, leak=0.002 * np.eye(4))
    lab = replace(lab, drift=(rotation(ZI=4, XY=3), 0.3, np.zeros((4, 4))))
    result = fitted(lab, rng, 10**6, (1, 3, 10, 37), lossy=True)
    assert result.goodness_of_fit.statistic > 10 and "No one fixed gate explains all depths" in said(result)


def test_a_decay_that_grows_with_depth_is_named(rng):
    labs = {depth: lab_of("X90", 1e-3 * (1 + depth / 200)) for depth in (0, 1, 3, 10, 37, 126)}
    runs = [devices.measure(lab, rng, 10**4, depth) for depth, lab in labs.items()]
    result = fit_runs(runs, labs[1], repeated=True)
    assert "The decay per gate changes with the depth" in said(result) and "widened" in said(result)
    assert result.aligned_fidelity.low < labs[1].truth["aligned_fidelity"] < result.aligned_fidelity.high


def test_crosstalk_compares_the_fits_of_all_depths(rng):
    labs = {False: lab_of("X90", 5e-4), True: lab_of("X90", 1.2e-3)}
    runs = [
        devices.measure(lab, rng, 3000, depth).replace(physical_qubits=[3], together=together)
        for together, lab in labs.items()
        for depth in (0, 1, 3, 15, 62, 250)
    ]
    [found] = qptwin.crosstalk(qptwin.fit(qptwin.Dataset(runs), target="X90", repeated=True))
    assert found.process == "gate" and found.significant and found.difference.stderr < 1e-4
    assert found.difference.value == pytest.approx(-7e-4, abs=4 * found.difference.stderr)


@pytest.mark.parametrize("depths", [(1,), (1, 3, 15, 62)])
def test_unequal_detectors_with_ancillas_are_no_loss_of_the_gate(rng, depths):
    lab = lab_of("X90", 0.002, leak=0.002 * np.eye(2)).with_qubits(missed=(0.1, 0.5))
    result = fitted(lab, rng, 10**6, depths, lossy=True, ancillas=[1])
    assert compare(result, lab)[0] == {} and not result.warnings
    quiet = fitted(lab, rng, 10**9, depths, lossy=True, ancillas=[1])  # shot noise hides no bias of the range
    assert quiet.survival_range == pytest.approx((0.998, 0.998), abs=3e-4)
    assert "least near" not in repr(result)


@pytest.mark.parametrize("missed", [(0, 0), (0.1, 0.1), (0.05, 0.2)])
def test_a_calibration_of_the_readout_corrects_its_losses_with_ancillas_too(rng, missed):
    lab = lab_of("X90", 0.02, leak=0.1 * np.eye(2)).with_qubits(thermal=0, over_rotation=0, missed=missed)
    options = {"lossy": True, "ancillas": [1]}
    results = [Case(lab, 10**4, child, readout_only=True, options=options).fit() for child in rng.spawn(40)]
    assert np.mean([compare(result, lab)[1] for result in results]) > 0.88
    assert np.mean([result.survival.unclipped for result in results]) == pytest.approx(np.exp(-0.1), abs=0.002)
    assert sum(result.goodness_of_fit.p_value < 0.01 for result in results) <= 2


def test_probabilities_that_fall_short_of_their_shots_show_the_leak(rng):
    lab = lab_of("X90", leak=5e-4 * np.eye(2), records_loss=False)
    runs = [devices.measure(lab, rng, 10**4, depth) for depth in (0, 1, 3, 10, 37, 126)]
    shares = [run.replace(array=run.array / 10**4, shots=10**4) for run in runs]
    assert "as when leaked shots are left out" in said(fit_runs(shares, lab, repeated=True))


@pytest.mark.parametrize("shots", [(100, 50), (1000, 100), (60, 90)])
def test_few_stated_shots_are_not_taken_for_percentages(rng, shots):
    lab = lab_of("H", leak=0.1 * np.eye(2), records_loss=False)
    runs = [devices.measure(lab, rng, number, depth).replace(shots=number) for depth, number in enumerate(shots)]
    assert compare(fit_runs(runs, lab, lossy=True), lab)[0] == {}


def test_runs_with_loss_that_share_an_identity_are_diagnosed_together(rng):
    lab = lab_of("X90", leak=0.002 * np.eye(2), records_loss=False)
    gates = [devices.measure(lab, rng, 10**4, depth, run=run) for run in "012" for depth in (1, 3, 15, 62)]
    results = qptwin.fit(gates, identity=devices.measure(lab, rng, 10**4, 0), target="X90", repeated=True, lossy=True)
    assert qptwin.diagnose(results).incoherent_infidelity.value == pytest.approx(1e-3, abs=2e-4)


def test_with_ancillas_a_depth_may_lack_settings_and_a_misfit_names_the_files_rows(rng):
    lab, (preps, meas) = lab_of("X90", 0.002), devices.circuits(1, ancillas=True)
    runs = [devices.measure(lab, rng, 10**4, depth, (preps, meas)) for depth in (0, 1, 3, 15)]
    fewer = devices.measure(lab, rng, 10**4, 62, (preps, [label for label in meas if not label.endswith("Y90")]))
    result = fit_runs([*runs, fewer], lab, repeated=True, ancillas=[1])
    assert result.repeats[-1] == 62 and compare(result, lab)[0] == {}
    array = runs[2].array.copy()
    array[0, 5] += [900, -900, 0, 0]
    runs[2] = runs[2].replace(array=array)
    assert 'process "gate^3", prep "BELL", meas "X90 Y90".' in said(fit_runs(runs, lab, repeated=True, ancillas=[1]))


def test_an_even_loss_is_not_said_to_depend_on_the_state(rng):
    lab = lab_of("X90", 0.02).with_qubits(missed=(0.05, 0.05))
    assert "With --lossy it is" not in said(fitted(lab, rng, 10**5, correction="paper"))


@pytest.mark.parametrize("pulses", ["I X90 Y90", "I X90 Y90 X180 mX90 mY90"])
@pytest.mark.parametrize("fault", [{"misread": (0.01, 0.1)}, {"missed": (0.1, 0.5)}], ids=["misread", "missed"])
def test_a_biased_readout_with_ancillas_leaves_the_survival_alone(rng, fault, pulses):
    lab = lab_of("X90", 0.02, leak=np.diag([0, 0.2])).with_qubits(over_rotation=0)
    probes = ["BELL"], devices.labels(pulses.split(), 2)
    sound, biased = (
        fit_runs([devices.measure(each, rng, 10**9, k, probes) for k in (0, 1)], lab, ancillas=1, lossy=True)
        for each in (lab, lab.with_qubits(**fault))
    )
    assert biased.survival.value == pytest.approx(lab.truth["survival"], abs=1e-4)
    assert biased.survival_range == pytest.approx(sound.survival_range, abs=0.002)


def test_the_errors_of_a_biased_readout_with_ancillas_match_the_scatter(rng):
    lab = lab_of("X90", 0.02, leak=np.diag([0, 0.5])).with_qubits(misread=(0.01, 0.1))
    probes = devices.circuits(1, ancillas=True)
    gates, identities = ([devices.measure(lab, rng, 10**5, k, probes) for _ in range(300)] for k in (1, 0))
    results = qptwin.fit(gates, identity=identities, target="X90", ancillas=1, lossy=True, estimator="linear")
    for found in [each.process_fidelity for each in results], [each.fidelity_with_loss for each in results]:
        assert found[0].stderr == pytest.approx(np.std([each.unclipped for each in found]), rel=0.15)


def leaning_pairs(error):
    """A gate whose loss depends on the state, and Bell pairs that such a turn before their CX leaves uneven."""
    cx = np.eye(4)[[0, 1, 3, 2]]
    entanglers = devices.superoperator(cx @ expm(-1j * error) @ cx)[None]
    return lab_of("X90", 0.02, leak=np.diag([0, 0.2]), entanglers=entanglers).with_qubits(over_rotation=0)


@pytest.mark.parametrize("degrees", [-5, 2, 5])
def test_a_pair_that_leans_along_z_is_no_biased_readout(rng, degrees):
    lab = leaning_pairs(rotation(YI=degrees))
    result = fitted(lab, rng, 10**9, lossy=True, ancillas=[1])
    assert result.survival.value == pytest.approx(lab.truth["survival"], abs=1e-4)


@pytest.mark.parametrize("depths", [(1,), (1, 3, 10)])
@pytest.mark.parametrize("error", [{"YX": 4}, {"IY": 4, "ZX": 3}, {"XX": -4}, {"IX": 3, "YI": 3}], ids=str)
def test_the_intervals_hold_a_pair_that_leans_any_way(rng, error, depths):
    lab = leaning_pairs(rotation(**error)).with_qubits(misread=(0.02, 0.02))
    assert compare(fitted(lab, rng, 10**7, depths, lossy=True, ancillas=[1]), lab)[0] == {}


def test_the_survivals_interval_holds_a_lean_that_cancels_the_readouts_bias(rng):
    lab = leaning_pairs(rotation(IY=2.3))
    survival = fitted(lab, rng, 10**9, lossy=True, ancillas=[1]).survival
    assert survival.value == pytest.approx(lab.truth["survival"], abs=2.5 * survival.stderr)


def test_the_survivals_gauge_cancels_in_the_fidelity_with_loss_of_repeats(rng):
    lab = leaning_pairs(rotation(YI=0)).with_qubits(misread=(0.01, 0.08))
    result = fitted(lab, rng, 10**6, (1, 3, 10), lossy=True, ancillas=[1])
    assert result.fidelity_with_loss.stderr < 2e-4 and compare(result, lab)[0] == {}
    assert "allows for an uneven Bell pair" in said(result)


def test_the_survivals_gauge_stays_out_of_the_interval_with_loss_of_a_good_gate(rng):
    lab = lab_of("X90", 1e-4, leak=np.diag([0, 0.1])).with_qubits(misread=(0.01, 0.1))
    found = fitted(lab, rng, 10**7, lossy=True, ancillas=[1]).fidelity_with_loss
    assert found.value - found.low < 3 * found.stderr


def test_probabilities_that_were_rounded_to_zero_are_no_loss():
    data = qptwin.simulate(qptwin.Channel(0.98 * np.eye(64) + 0.02 * qptwin.random_channel(3).ptm))
    identity, gate = (
        run.replace(array=run.frequencies.round(2), shots=10**4) for run in (data["identity"], data["gate"])
    )
    assert "totals" not in said(qptwin.fit(gate, identity=identity, target=np.eye(8), estimator="linear"))


def test_the_table_of_runs_matches_them_by_name(rng):
    lab = lab_of("X90")
    runs = [devices.measure(lab, rng, 10**4, depth, run=run) for run in "ab" for depth in (0, 1, 3, 15)]
    single = qptwin.fit(runs[5], identity=runs[4], target="X90")
    repeated = qptwin.fit([run for k, run in enumerate(runs) if k % 4], identity=runs[0], target="X90", repeated=True)
    [gate] = gates_of([single, *repeated])
    rows = {row[0]: row[1:3] for row in by_run(gate)[1:]}
    a, b = (str(each.process_fidelity) for each in repeated)
    assert rows == {"a": ["–", a], "b": [str(single.process_fidelity), b]}


def test_rounded_probabilities_still_show_a_small_leak(rng):
    lab = lab_of("ZX90", leak=np.diag([0, 0, 0, 0.06]), records_loss=False)
    runs = [devices.measure(lab, rng, 10**4, depth) for depth in (0, 1)]
    runs = [run.replace(array=(run.array / 10**4).round(2), shots=10**4) for run in runs]
    assert "with the preparation, as when lost shots are left out" in said(fit_runs(runs, lab))


def test_opposite_pulses_leave_the_survival_with_ancillas_its_shot_noise_alone(rng):
    lab = leaning_pairs(rotation(YX=4)).with_qubits(misread=(0.01, 0.1))
    probes = ["BELL"], devices.labels(["I", "X90", "Y90", "X180", "mX90", "mY90"], 2)
    gates, identities = ([devices.measure(lab, rng, 10**4, k, probes) for _ in range(300)] for k in (1, 0))
    results = qptwin.fit(gates, identity=identities, target="X90", ancillas=1, lossy=True, estimator="linear")
    found = [each.survival.unclipped for each in results]
    assert np.mean(found) == pytest.approx(lab.truth["survival"], abs=3e-4)
    assert results[0].survival.stderr == pytest.approx(np.std(found), rel=0.15)


def test_a_twin_says_that_it_learns_no_loss_wherever_a_survival_shows(rng):
    lab = lab_of("X90", 0.02).with_qubits(missed=(0.05, 0.05))
    result = Case(lab, 10**4, rng, other_runs=30, trains_twin=True).fit()
    assert result.survival.value < 0.96 and "A twin does not learn loss" in said(result)


def test_probabilities_show_their_leak_beside_an_identity_of_counts(rng):
    lab = lab_of("X90", leak=1e-3 * np.eye(2), records_loss=False)
    identity, *runs = (devices.measure(lab, rng, 10**4, depth) for depth in (0, 1, 3, 15, 62))
    runs = [run.replace(array=run.array / 10**4, shots=10**4) for run in runs]
    assert "below those at depth 1, as when leaked" in said(fit_runs([identity, *runs], lab, repeated=True))


def test_rounded_probabilities_are_no_loss(rng):
    lab = lab_of("X90", leak=1e-3 * np.eye(2), records_loss=False)
    for _ in range(5):
        runs = [devices.measure(lab, rng, 10**4, depth, devices.circuits(1, True)) for depth in (0, 1, 3, 62)]
        runs = [run.replace(array=run.frequencies.round(2), shots=run.shots) for run in runs]
        assert "as when leaked shots are left out" in said(fit_runs(runs, lab, repeated=True, ancillas=1))


def test_counts_beside_probabilities_are_no_leak(rng):
    lab = replace(lab_of("X90").with_qubits(missed=(0.05, 0.05)), records_loss=False)
    identity, *runs = (devices.measure(lab, rng, 10**4, depth) for depth in (0, 1, 3, 15))
    runs = [run.replace(array=run.array / 10**4, shots=10**4) for run in runs]
    assert "leaked" not in said(fit_runs([identity, *runs], lab, repeated=True))
