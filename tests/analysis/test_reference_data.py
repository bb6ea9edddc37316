"""Published measurements, and the results of the paper's own code."""

import csv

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


# The expected values are those of the split alone. Fitting the pulses first may move them by this much.
BY_PULSES = 6e-4


def split_alone(data, process, target=None):
    gate, identity = data[process], data["identity"]
    unnamed = qptwin.Design.calibrated(gate.design.states, gate.design.effects)
    return qptwin.fit(gate.replace(design=unnamed), identity=identity.replace(design=unnamed), target=target)


@pytest.mark.parametrize("process", ION_TRAP)
def test_ion_trap(reference_data, process):
    path = reference_data / "ion-trap/2014-04-17.csv"
    found = qptwin.fit(path, process=process) + qptwin.fit(path, process=process, correction="paper")[1:]
    assert values(found)[1] == pytest.approx(ION_TRAP[process][1], abs=BY_PULSES)
    found[1] = split_alone(qptwin.read(path), process)
    assert values(found) == pytest.approx(ION_TRAP[process], abs=2e-4)


def test_ion_trap_gate_set_tomography(reference_data):
    fiducials = ["{}", "Gx", "Gy", "GxGx", "GxGxGx", "GyGyGy"]
    path = reference_data / "ion-trap/2015-03-02-gst.txt"
    data = qptwin.from_pygsti(path, prep_fiducials=fiducials, meas_fiducials=fiducials, gates={"Gx": "X90"})
    assert values(qptwin.fit(data)) == pytest.approx([0.9902, 0.9978], abs=0.004)


def test_miscalibrated_pulses_agree_with_gate_set_tomography(reference_data):
    with (reference_data / "pulse-sweep/sweep-gst.csv").open() as file:
        owners = {row["run"]: row for row in csv.DictReader(file)}
    results = [result for result in qptwin.fit(reference_data / "pulse-sweep/sweep.csv") if result.method == "em"]
    assert len(results) == 42 and all(r.process_fidelity.high - r.process_fidelity.low > 0.005 for r in results)
    errors = np.array(
        [r.process_fidelity.unclipped - float(owners[r.run]["X90"]) for r in results if r.process == "X90"]
    )
    assert abs(errors.mean()) < 0.005 and np.sqrt(np.mean(errors**2)) < 0.008
    for result in results:
        amplitude = float(owners[result.run]["amplitude"])
        assert [1 + pulse.over_rotation.value for pulse in result.pulses] == pytest.approx([amplitude] * 2, abs=0.03)


def test_wave_plate(reference_data):
    path, target = reference_data / "photonic/wave-plate.csv", reference_data / "photonic/target.npy"
    results = qptwin.fit(path, target=target)
    plain = split_alone(qptwin.read(path), "plate", target)
    assert values([results[0], plain]) == pytest.approx([0.9923, 0.9973], abs=1e-4)
    assert values(results)[1] == pytest.approx(0.9973, abs=BY_PULSES)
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
def test_authors_training_sets(reference_data, error, monkeypatch):
    monkeypatch.setattr("qptwin.twin.training._MOST_ROUNDS", 6)
    chis = np.load(reference_data / f"authors-code/error-matrices-{error}.npy")
    data = chis[:, 0, 0].real
    paper, default = (qptwin.Twin.train(chis, recipe=recipe).sample(1000) for recipe in ("paper", "default"))
    assert all(sample.is_cptp(tolerance=1e-9) for sample in paper)
    for samples in paper, default:
        assert np.mean([sample.chi[0, 0].real for sample in samples]) == pytest.approx(data.mean(), abs=0.002)
    assert np.std([sample.chi[0, 0].real for sample in default]) == pytest.approx(data.std(), rel=0.2)
