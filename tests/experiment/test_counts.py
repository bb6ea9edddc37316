import pickle

import numpy as np
import pytest
from planted import probes

from qptwin import Counts, Dataset, Design, InputError
from qptwin.experiment.layout import pool
from qptwin.experiment.noise import ShotNoise

ONES = np.ones((4, 3, 2))


@pytest.mark.parametrize(
    "design", [Design.default(2), Design.six_state(2), Design(["X30 mY90"], ["Y45 X90"])], ids=repr
)
def test_probes_are_those_of_the_pulses(design):
    states, effects = probes(design)
    np.testing.assert_allclose(design.states, states, atol=1e-12)
    np.testing.assert_allclose(design.effects, effects, atol=1e-12)
    assert pickle.loads(pickle.dumps(design)) == design


def test_default_design_has_qubit_0_slowest():
    assert Design.default(2).preps[:5] == ("I I", "I mX90", "I mY90", "I X180", "mX90 I")
    assert Design.default(2).meas[:4] == ("I I", "I X90", "I Y90", "X90 I")


def test_whole_numbers_are_counts_and_others_have_no_shots():
    assert Counts(ONES * 50.0).shots[0, 0] == 100
    assert Counts(ONES / 2).shots is None
    assert Counts(ONES, intensities=True).shots is None
    assert Counts(ONES / 2, shots=300).shots[3, 2] == 300


def test_counts_do_not_change_with_the_callers_array():
    array = np.ones((4, 3, 2), np.int64)
    counts = Counts(array)
    array[0] = 7
    assert counts.array.max() == 1


def test_pool_adds_runs_of_different_designs():
    total = pool([Counts(ONES), Counts(np.ones((6, 3, 2)), Design.six_state(1))])
    assert total.design == Design.six_state(1)
    assert total.shots[:, 0].tolist() == [4, 4, 4, 4, 2, 2]


def test_shot_noise_is_multinomial_and_respects_shared_samples(rng):
    p = np.array([[[0.2, 0.3, 0.5], [0.6, 0.3, 0.1], [0.2, 0.3, 0.5]]])
    noise, weights = ShotNoise(p, np.full((1, 3), 101.0), np.array([0, 1, 0])), rng.standard_normal(p.shape)
    first, second = (rng.multinomial(100, row, 40_000) / 100 for row in p[0, :2])
    expected = np.var(first @ (weights[0, 0] + weights[0, 2]) + second @ weights[0, 1])
    assert np.vdot(weights, noise.apply(weights)) == pytest.approx(expected, rel=0.03)
    drawn = noise.draw(rng.standard_normal((40_000, 1, 3, 3)))
    assert (drawn * weights).sum(axis=(1, 2, 3)).var() == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Counts(-ONES), "negative"),
        (lambda: Counts(ONES * np.nan), "finite"),
        (lambda: Counts(ONES * 1j), "real"),
        (lambda: Counts(ONES * 1e18), "limit"),
        (lambda: Counts(np.ones((12, 2))), r"\[prep, meas, outcome\]"),
        (lambda: Counts(np.ones((6, 3, 2))), "pass design="),
        (lambda: Counts(np.ones((1, 1, 64))), "1 to 5 qubits"),
        (lambda: Counts([[["a", "b"]]]), "numbers"),
        (lambda: Counts(ONES / 2, shots=0), "at least one shot"),
        (lambda: Design(["I", "i"], ["I"]), "twice"),
        (lambda: Design(["I"], ["I I"]), "2 qubits"),
        (lambda: Design.default(6), "1 to 5"),
        (lambda: Design.product([f"X{k}" for k in range(40)], ["I"], 5), "limit"),
        (lambda: Design.calibrated(2 * Design.default(1).states, Design.default(1).effects), "trace 1"),
        (lambda: Design.calibrated(Design.default(1).states, Design.default(1).effects / 2), "sum to 1"),
        (lambda: Dataset([Counts(ONES, process="X")] * 2), "twice"),
        (lambda: Dataset([Counts(ONES, process="X")])["Y"], 'It has: "X"'),
        (lambda: Dataset(Counts(ONES, process="X", run=k) for k in "ab")["X"], "2 runs"),
    ],
)
def test_bad_input_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
