"""The long statistical check of repeated gates: pytest benchmarks/test_repeat_studies.py"""

import numpy as np
import pytest
from planted_repeats import errors_in_sigmas, good_gate, measured, together, truths
from random_experiments import judge
from repeated.test_fidelities import DEPTHS, X90


def test_errors_and_coverage():
    rng = np.random.default_rng(0)
    cases = {
        "usual": (X90, 2857, DEPTHS, 0.04, 2e-5),
        "perfect readout": (X90, 2857, DEPTHS, 0.0, 2e-5),
        "50 shots": (X90, 50, DEPTHS, 0.04, 2e-4),
        "no identity": (X90, 3333, DEPTHS[1:], 0.04, 2e-5),
        "idle": (np.eye(2), 2857, DEPTHS, 0.04, 2e-5),
    }
    held, sigmas, warned = [], [], 0
    for name, (unitary, shots, depths, spam, most) in cases.items():
        errors = []
        for _ in range(24):
            gate = good_gate(rng, unitary, 5e-4)
            result, truth = together(measured(rng, gate, depths, shots, spam=spam), unitary), truths(gate, unitary)
            found = result.aligned_fidelity, result.process_fidelity
            errors.append(found[0].value - truth[0])
            sigmas.append(errors_in_sigmas(result, truth))
            held.append([each.low <= value <= each.high for each, value in zip(found, truth, strict=True)])
            warned += bool(result.warnings)
        assert np.sqrt(np.mean(np.square(errors))) < most, name
    assert np.std(sigmas, axis=0) == pytest.approx(1, abs=0.25)
    assert np.mean(held, axis=0).min() >= 0.9
    assert warned <= 1


def test_a_level_that_grows_does_not_hide_the_misfit_of_drift():
    outcome = judge("drift/loss+repeats/7")
    assert any(warning.startswith("No one fixed gate") for warning in outcome.warnings)
