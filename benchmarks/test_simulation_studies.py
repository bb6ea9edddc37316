"""Long checks of the simulated lab, and of the paper's studies: pytest benchmarks/test_simulation_studies.py"""

from pathlib import Path
from runpy import run_path

import numpy as np
import pytest
from paper import test_studies

import qptwin
from qptwin import Device

reference_data = run_path(Path(__file__).parents[1] / "tests/conftest.py")["reference_data"]


def test_rb_error_bars_are_the_scatter_and_hold_the_truth():
    device, depths = Device(pulse_fidelity=0.995, readout_10=0.05), [1, 5, 10, 20, 40, 80, 160]
    fits = []
    for seed in range(100):
        reference = qptwin.fit_rb(depths, qptwin.simulate_rb(device, 1, depths, sequences=20, seed=seed), qubits=1)
        survival = qptwin.simulate_rb(device, 1, depths, sequences=20, interleaved="X90", seed=seed)
        fits.append(qptwin.fit_rb(depths, survival, qubits=1, reference=reference))
    values = np.array([fit.average_gate_fidelity for fit in fits])
    assert values.std() == pytest.approx(np.mean([fit.stderr for fit in fits]), rel=0.25)
    assert values.mean() == pytest.approx(0.995, abs=3 * values.std() / 10)


def test_device_b_agrees_with_the_truth_and_with_interleaved_rb():
    device, depths = Device.b(), [1, 5, 10, 20, 40, 80, 160]
    data = qptwin.simulate("CZ", device, runs=100)
    values = [result.average_gate_fidelity.unclipped for result in qptwin.fit(data.runs("CZ"), identity=data.runs())]
    mean, stderr = np.mean(values), np.std(values) / 10
    reference = qptwin.fit_rb(depths, qptwin.simulate_rb(device, 2, depths), qubits=2)
    rb = qptwin.fit_rb(depths, qptwin.simulate_rb(device, 2, depths, interleaved="CZ"), qubits=2, reference=reference)
    assert mean == pytest.approx(0.9923, abs=3 * stderr)
    assert mean == pytest.approx(rb.average_gate_fidelity, abs=3 * np.hypot(stderr, rb.stderr))


@pytest.mark.parametrize("name", test_studies.LONG_STUDIES)
def test_a_long_study_gives_the_planted_numbers_and_draws_them(name, monkeypatch):
    test_studies.test_every_study_gives_the_planted_numbers_and_draws_them(name, monkeypatch)


def test_fig2c_agrees_with_the_authors(reference_data, tmp_path):
    test_studies.test_fig2_agrees_with_the_authors(reference_data, tmp_path, "fig2c", "2")
