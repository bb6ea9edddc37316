"""Targets that are free up to Z rotations."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import experiment, noisy_gate, turn
from scipy.optimize import minimize

import qptwin
from qptwin import Channel, Device


def after(phases):
    return reduce(np.kron, (turn("Z", phase) for phase in phases))


@given(st.integers(0, 2**32), st.lists(st.floats(-179, 179), min_size=1, max_size=2))
def test_the_phases_are_those_of_a_general_optimiser(seed, phases):
    rng = np.random.default_rng(seed)
    unitary, kraus, _ = noisy_gate(rng, len(phases), 0.2)
    kraus = after(phases) @ kraus
    result = qptwin.fit(experiment(rng, kraus, shots=None)[0], target=unitary, free_phases=True, estimator="linear")
    best = minimize(lambda x: -Channel.from_kraus(kraus).process_fidelity(after(x) @ unitary), phases, tol=1e-10)
    assert result.process_fidelity.value == pytest.approx(-best.fun, abs=1e-8)
    assert result.target.process_fidelity(after(best.x) @ unitary) == pytest.approx(1, abs=1e-6)
    assert result.target.process_fidelity(after(result.phases) @ unitary) == pytest.approx(1)


def test_a_poor_fidelity_that_phases_would_cure_gets_a_hint(run):
    data = qptwin.simulate("CZ.(Z70 mZ130)", Device(depolarizing=0.02), runs=2, process="CZ")
    qptwin.write("cz.csv", data)
    assert "70°, −130°" in run("fit", "cz.csv").err
    shown = run("fit", "cz.csv", "--free-phases", "--diagnose", "--save", "r.qpt", "--report", "r.html")
    assert shown.status == 0 and "--free-phases" not in shown.err and "Z rotation of each qubit:" in shown.out
    result = qptwin.load_results("r.qpt")[1]
    assert result.phases == pytest.approx((70, -130), abs=1) and result.process_fidelity.value > 0.99


@pytest.mark.parametrize("gate", ["CX", "CZ.ZZ40", "CZ.(Z3 I)"])
def test_other_faults_get_no_hint(gate):
    [result] = qptwin.fit(qptwin.simulate(gate, identity=False), target="CZ")
    assert not any("--free-phases" in warning for warning in result.warnings)
