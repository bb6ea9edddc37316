"""The diagnosis's long statistical checks: pytest benchmarks/test_diagnosis_studies.py"""

import numpy as np
import pytest
from diagnosis import test_budget, test_diagnosis
from diagnosis.test_budget import LINES
from diagnosis.test_compare import MONDAY, day
from lindblad import HAMILTONIANS, Causes, fitted, pulse_unitary, random_qubits, runs_of
from planted import pauli, turn
from random_devices import superoperator

import qptwin


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_error_bars_are_the_scatter_and_noise_is_not_called_coherent(rng):
    kraus = [0.96**0.5 * turn("X", 90), 0.2 * pauli("Y") @ turn("X", 90)]
    found = [test_diagnosis.diagnosed(rng, kraus, "X90", shots=1000, spam=0.03) for _ in range(150)]
    for pick in (
        lambda d: next(t.size for t in d.terms if (t.kind, t.pauli) == ("hamiltonian", "X")),
        lambda d: next(t.size for t in d.terms if (t.kind, t.pauli) == ("stochastic", "Y")),
        lambda d: d.unitarity,
        lambda d: d.incoherent_infidelity,
        lambda d: d.spam[0].asymmetry,
    ):
        assert np.std([pick(d).value for d in found]) == pytest.approx(
            np.mean([pick(d).stderr for d in found]), rel=0.2
        )
    assert np.mean([d.coherent_infidelity.value for d in found]) < 3e-4


@pytest.mark.parametrize("name", ["I", "X90"])
def test_errors_are_the_scatter(rng, name):
    causes = Causes.random(rng, HAMILTONIANS[name], 0.01, others=name == "I")
    found = [test_budget.diagnosed(rng, causes, 5000).budget for _ in range(100)]
    for line in LINES[: 3 + (name == "I")]:
        scores = [(getattr(each, line).value - causes.budget()[line]) / getattr(each, line).stderr for each in found]
        assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.25)


def test_errors_are_the_scatter_on_a_noisy_device(rng):
    noise, scores = Causes(*np.zeros((2, 2, 2)), np.array([0.01]), np.array([0.01])).channel, []
    for _ in range(100):
        runs = runs_of(noise @ superoperator(pulse_unitary(1.06, 0.05, 5)), random_qubits(rng, 1), rng, 10**4)
        found = qptwin.diagnose(fitted(runs, "X90"), diamond=False).corrections.values()
        scores.append(
            [(each.value - true) / each.stderr for each, true in zip(found, (100 / 1.06 - 100, -5, -5), strict=True)]
        )
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx([1, 1, 1], abs=0.25)


def test_noise_is_not_called_a_change(rng):
    def has_alarm():
        days = (fitted(day(rng, MONDAY, 10**4), "CZ") for _ in range(2))
        return any(each.significant for each in qptwin.compare(*days))

    assert sum(has_alarm() for _ in range(20)) <= 1
