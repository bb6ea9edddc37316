"""Published measurements, and the results of the paper's own code."""

import numpy as np
import pytest

import qptwin

ION_TRAP = {
    "X90": (0.9684, 1.0003, 0.9999),
    "Y90": (0.9668, 0.9985, 0.9994),
    "X90^16": (0.9472, 0.9787, 0.9875),
    "X90^32": (0.9156, 0.9459, 0.9664),
    "X90^64": (0.8344, 0.8624, 0.8892),
}


def values(results):
    return [result.process_fidelity.unclipped for result in results]


@pytest.mark.parametrize("process", ION_TRAP)
def test_ion_trap(reference_data, process):
    path = reference_data / "ion-trap/2014-04-17.csv"
    found = qptwin.fit(path, process=process) + qptwin.fit(path, process=process, correction="paper")[1:]
    assert values(found) == pytest.approx(ION_TRAP[process], abs=2e-4)


def test_ion_trap_gate_set_tomography(reference_data):
    fiducials = ["{}", "Gx", "Gy", "GxGx", "GxGxGx", "GyGyGy"]
    path = reference_data / "ion-trap/2015-03-02-gst.txt"
    data = qptwin.from_pygsti(path, prep_fiducials=fiducials, meas_fiducials=fiducials, gates={"Gx": "X90"})
    assert values(qptwin.fit(data)) == pytest.approx([0.9902, 0.9978], abs=0.004)


def test_wave_plate(reference_data):
    results = qptwin.fit(reference_data / "photonic/wave-plate.csv", target=reference_data / "photonic/target.npy")
    assert values(results) == pytest.approx([0.9923, 0.9973], abs=1e-4)
    assert results[1].process_fidelity.stderr is None


def test_three_qubit_gate(reference_data):
    path, target = reference_data / "cczs/cczs.csv", reference_data / "cczs/target.npy"
    [right], [wrong] = qptwin.fit(path, target=target, bit_order="little"), qptwin.fit(path, target=target)
    assert (right.process_fidelity.value, right.channel_fidelity) == pytest.approx((0.8009, 0.7905), abs=1e-4)
    assert wrong.process_fidelity.value == pytest.approx(0.49, abs=0.01)
    assert "other bit order" in wrong.warnings[0]


@pytest.mark.parametrize(("name", "split"), [("x90", 0.9761), ("cnot", 0.9698)])
def test_authors_matrices(reference_data, name, split):
    path, expected = (
        reference_data / f"authors-code/{name}.csv",
        np.load(reference_data / f"authors-code/{name}-chi.npz"),
    )
    standard, corrected = qptwin.fit(path, correction="paper")
    for key, channel in ("std", standard.channel), ("em", corrected.channel), ("identity", corrected.error_matrix):
        np.testing.assert_allclose(channel.chi, expected[key], atol=1e-5, rtol=0)
    assert qptwin.fit(path)[1].process_fidelity.value == pytest.approx(split, abs=1e-3)


@pytest.mark.parametrize("error", ["0.01", "0.1"])
def test_authors_training_sets(reference_data, error):
    chis = np.load(reference_data / f"authors-code/error-matrices-{error}.npy")
    data = chis[:, 0, 0].real
    paper, default = (qptwin.Twin.train(chis, recipe=recipe).sample(1000) for recipe in ("paper", "default"))
    assert all(sample.is_cptp(tolerance=1e-9) for sample in paper)
    for samples in paper, default:
        assert np.mean([sample.chi[0, 0].real for sample in samples]) == pytest.approx(data.mean(), abs=0.002)
    assert np.std([sample.chi[0, 0].real for sample in default]) == pytest.approx(data.std(), rel=0.2)
