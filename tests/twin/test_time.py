import json
from pathlib import Path

import numpy as np
import pytest
from drifting import MINUTE, SLOW, STABLE, WANDERING, fitted, gate, identities, notes, only, scores, trained

import qptwin
from qptwin import InputError
from qptwin.twin.evidence import Evidence
from qptwin.twin.model import Dynamics
from qptwin.twin.prior import build_prior
from qptwin.twin.timeline import TimedRun, Timeline

LATER = 1000 * MINUTE


def series(device, runs, **options):
    return qptwin.simulate(gate(1)[1], device, runs=runs, interval=MINUTE, start=LATER, seed=1, **options)


def test_the_state_at_a_time_is_that_of_a_plain_gaussian_process(rng, monkeypatch):
    from scipy.special import gamma, kv

    monkeypatch.setattr("qptwin.twin.timeline._LEAP_CHANCE", 0)

    def kernel(lags, length, nu):
        scaled = np.sqrt(2 * nu) * np.abs(lags) / length + 1e-9
        return 2 ** (1 - nu) / gamma(nu) * scaled**nu * kv(nu, scaled)

    draws = rng.standard_normal((1000, 3)) * [5, 3, 2]
    mixture = build_prior(draws, 10**9, 1.0, is_gaussian=True, novelty=1e-300)
    axes = np.linalg.qr(rng.standard_normal((3, 3)))[0] * draws.std(axis=0)
    lengths, fast = np.array([4.0, 9.0, 6.0]), np.array([0.1, 0.0, 0.3])
    times = np.array([0.0, 1.5, 2.0, 4.5, 5.0])
    points = [TimedRun(t, Evidence(rng.standard_normal((2, 3)) / 3, rng.standard_normal(2)), "") for t in times]
    timeline = Timeline(mixture, Dynamics(axes, lengths, np.arange(3.0), fast, 1e-30), points)
    for time, own in (3.0, None), (2.0, 2), (7.0, None):
        moments = np.append(times, time)
        same = np.eye(6)
        if own is not None:
            same[own, 5] = same[5, own] = 1
        joint = sum(
            np.kron((1 - f) * kernel(moments[:, None] - moments, length, k + 0.5) + f * same, np.outer(axis, axis))
            for k, (axis, length, f) in enumerate(zip(axes, lengths, fast, strict=True))
        )
        reads = np.vstack([np.kron(np.eye(6)[k], point.evidence.whiten) for k, point in enumerate(points)])
        gain = np.linalg.solve(reads @ joint @ reads.T + np.eye(10), reads @ joint[:, -3:]).T
        found = timeline.at(time, None if own is None else points[own]).posterior
        white = np.concatenate([point.evidence.white for point in points])
        np.testing.assert_allclose(found.sample(np.ones(3), 0)[0], gain @ white, atol=1e-5)
        np.testing.assert_allclose(found.main_covariance, joint[-3:, -3:] - gain @ reads @ joint[:, -3:], atol=1e-5)


def test_a_run_that_leaps_is_believed_against_its_neighbours():
    twin, runs = trained(SLOW, 1, MINUTE), series(SLOW, 60).runs()
    levels = np.array([run.frequencies[0, 0, 1] for run in runs])
    leap = runs[np.abs(np.abs(levels - levels[3]) - 0.008).argmin()].replace(run="3", time=runs[3].time)
    among, alone = (
        qptwin.fit([leap], identity=given, twin=twin, estimator="linear")[0].process_fidelity
        for given in ([*runs[:3], leap, *runs[4:7]], [leap])
    )
    assert among.unclipped == pytest.approx(alone.unclipped, abs=0.001)


def test_sentinels_share_the_twins_own_error_so_it_stays_in_their_mean(monkeypatch):
    monkeypatch.setattr("qptwin.twin.timeline._LEAP_CHANCE", 0)
    flat = build_prior(np.array([[-1e3], [1e3]]), 10**9, 1.0, is_gaussian=True, novelty=1e-300)
    still = Dynamics(np.array([[1e3]]), np.array([1e12]), np.ones(1), np.zeros(1), 1e-30)
    points = [TimedRun(time, Evidence(np.array([[2.0]]), np.zeros(1)), "", None, 0.5) for time in range(10)]
    variance = Timeline(flat, still, points).at(4.5).posterior.main_covariance
    assert variance.item() == pytest.approx((1 / 10 + 0.5**2) / 2**2, rel=1e-3)


def test_the_advised_interval_is_when_drift_equals_shot_noise():
    twin = trained(SLOW, 1, MINUTE)
    advised = twin.check(series(SLOW, 2)).recalibrate_every
    exact = qptwin.fit(identities(SLOW, 1, 101, 0, shots=None), estimator="linear")
    speed = np.sqrt(np.mean(np.diff([result.process_fidelity.unclipped for result in exact]) ** 2)) / MINUTE
    assert advised == pytest.approx(twin.training.shot_noise / speed, rel=0.35)
    assert trained(STABLE, 1, MINUTE).check(series(STABLE, 2)).recalibrate_every == np.inf
    assert trained(SLOW, 1).check(series(SLOW, 2)).recalibrate_every is None


def test_the_training_runs_serve_later_gates_but_not_those_of_another_clock():
    data = qptwin.simulate(gate(1)[1], SLOW, runs=301, interval=MINUTE)
    twin, gates = trained(SLOW, 1, MINUTE), data.runs("gate")
    [next_one] = fitted(gates[300:], twin=twin)
    assert next_one.identity == "twin and runs nearby"
    assert next_one.details.calibration_stderr < twin.training.twin_spread / 4
    assert {result.identity for result in fitted(gates[295:], twin=twin)} == {"twin"}


def test_gates_after_an_unexplained_run_are_warned_and_a_glitch_is_passed_over():
    twin, data = trained(SLOW, 1, MINUTE), series(SLOW, 21, identity_every=10)
    broken, glitch = (
        series(SLOW.replace(**change), 21, identity_every=10) for change in ({"over_rotation": 0.1}, {"glitches": 1})
    )
    results = fitted(broken.runs("gate")[15:16], identity=[*data.runs()[:2], broken.runs()[2]], twin=twin)
    assert "cannot explain this identity run" in notes(results[0])
    assert scores(results)[2] == 1
    with_glitch, without = (
        fitted(data.runs("gate")[5:7], identity=runs, twin=twin)[0]
        for runs in ([data.runs()[0], glitch.runs()[1], data.runs()[2]], data.runs()[::2])
    )
    assert with_glitch.process_fidelity == without.process_fidelity


@pytest.mark.parametrize("few", [False, True])
@pytest.mark.parametrize(
    ("change", "qubit", "error"),
    [
        ({"readout_01": (0.01, 0.03)}, 1, "chance to read 1 for 0"),
        ({"readout_10": (0.05, 0.03)}, 0, "chance to read 0 for 1"),
        ({"thermal": (0.01, 0.03)}, 1, "thermal population or readout error"),
    ],
)
def test_check_names_the_start_the_qubit_and_the_error(change, qubit, error, few):
    twin = trained(STABLE, 2)
    runs = identities(STABLE, 2, 12, 1, interval=MINUTE) + identities(
        STABLE.replace(**change), 2, 8, 2, interval=MINUTE, start=12 * MINUTE
    )
    check = twin.check([only(run, twin.sentinels(9)) if few else run for run in runs[::-1]])
    assert check.drifted
    assert (check.change.time, check.change.index, check.change.gradual) == (12 * MINUTE, 7, False)
    [moved] = check.change.moved
    assert (moved.qubit, moved.error) == (qubit, error)
    assert moved.size == pytest.approx(0.01, rel=0.15)


def test_check_tells_a_ramp_and_does_not_name_what_it_cannot():
    twin = trained(STABLE, 2)
    ramp = [identities(STABLE.replace(over_rotation=0.01 + 0.002 * max(k - 10, 0)), 2, 1, k + 1)[0] for k in range(30)]
    change = twin.check(ramp).change
    assert (change.gradual, {(each.qubit, each.error) for each in change.moved}) == (
        True,
        {(0, "pulse angle"), (1, "pulse angle")},
    )
    assert abs(change.index - 11) <= 2
    crosstalk = twin.check(
        identities(STABLE, 2, 10, 1) + identities(STABLE.replace(readout_correlation=0.02), 2, 10, 2)
    )
    assert (crosstalk.change.index, crosstalk.change.moved) == (10, ())
    broken = twin.check(identities(STABLE, 2, 3, 1) + identities(STABLE.replace(glitches=1), 2, 5, 2))
    assert (broken.drifted, broken.change.index) == (True, 3)


def test_a_step_within_the_range_is_a_change_but_no_drift():
    twin, runs = trained(SLOW, 1, MINUTE), series(SLOW, 100).runs()
    assert twin.check(runs).change is None
    levels = np.array([run.array[0, 0, 1] for run in runs])
    low, high = levels[:90].argmin(), levels[:90].argmax()
    stepped = [run.replace(time=k * MINUTE) for k, run in enumerate(runs[low : low + 5] + runs[high : high + 5])]
    check = twin.check(stepped)
    assert (check.drifted, check.change.index) == (False, 5)
    assert check.change.moved[0].size == pytest.approx(0.04, rel=0.25)


def test_the_commands_say_and_draw_the_change(run):
    trained(STABLE, 1, MINUTE).save("twin")
    moved = qptwin.simulate("X90", STABLE.replace(readout_10=0.06), runs=12, interval=MINUTE, start=1.8e9)
    usual = qptwin.simulate("X90", STABLE, runs=12, interval=MINUTE, start=1.8e9)
    qptwin.write("a.csv", [*list(usual)[:12], *list(moved)[12:]])
    said = """at run "6" (2027-01-15 08:06:00 UTC): qubit 0's chance to read 0 for 1 rose by"""
    assert said in run("check", "a.csv", "--twin", "twin", "--plot", "a.png").out
    assert Path("a.png").stat().st_size > 10_000
    entry = json.loads(run("check", "a.csv", "--twin", "twin", "--json").out)
    assert (entry["change"]["run"], entry["change"]["moved"][0]["qubit"], entry["recalibrate_every"]) == ("6", 0, None)
    assert run("fit", "a.csv", "--twin", "twin", "--report", "a.html").status == 0
    page = Path("a.html").read_text(encoding="utf-8")
    assert 'id="drift"' in page
    assert "The change began at run" in page
    assert "The calibration at each run" in page


def test_simulated_errors_wander_independently():
    tables = np.array([run.frequencies for run in identities(WANDERING, 2, 2000, 0, shots=None)])
    first, second = tables[:, 0, 0, 2:].sum(axis=1), tables[:, 0, 0, 1::2].sum(axis=1)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.3
    assert 0.03 < np.ptp(first) < 0.04
    assert np.corrcoef(first[1:], first[:-1])[0, 1] > 0.9


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"interval": 0}, "positive number of seconds"),
        ({"start": 5}, "needs an interval"),
        ({"identity_every": 0}, "identity_every"),
        ({"sentinels": 4}, "go together"),
        ({"sentinels": [("I", "Z")]}, "no pair"),
        ({"sentinels": 4, "twin": "a.twin"}, "Twin.load"),
    ],
)
def test_a_wrong_schedule_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        qptwin.simulate("X90", **options)


def test_circuits_that_are_no_sentinels_lose_no_shots():
    run = qptwin.simulate("X90", qptwin.Device(loss_0=0.2, loss_1=0.2), sentinels=[("I", "I")])["identity"]
    assert np.array_equal(run.lost > 0, run.measured) and run.measured.sum() == 1
    assert run.leaked == pytest.approx(0.2, abs=0.02)


def test_chance_scatter_is_not_called_drift(run):
    """Of 12 stable devices, take the one whose runs scatter most."""
    series = [identities(STABLE, 1, 20, seed, interval=MINUTE) for seed in range(12)]
    runs = max(series, key=lambda runs: qptwin.Twin.train(runs).training.drift_spread)
    twin = qptwin.Twin.train(runs)
    assert twin.training.drift_spread > 0.7 * twin.training.shot_noise and twin.training.is_stable
    assert "drift never moved" in twin.advice[-1]
    qptwin.write("stable.csv", runs)
    assert "no drift seen" in run("train", "stable.csv", "--out", "twin").out
    assert not qptwin.Twin.train(identities(WANDERING, 1, 20, 0)).training.is_stable
