import json
from pathlib import Path

import numpy as np
import pytest

import qptwin
from qptwin import Device, InputError

DEVICE = Device(thermal=0.01, readout_10=0.03, readout_21=0.1, over_rotation=0.03, t1=8, leakage=0.01)


@pytest.fixture(scope="module")
def data():
    return qptwin.simulate("H3", DEVICE, shots=10**6)


def test_from_the_simulator_to_the_report(run):
    run("simulate", "H3", "--infidelity", 0.03, "--readout-21", 0.1, "--runs", 2, "--shots", 10**6, "--out", "h.csv")
    assert "--levels 3" in run("fit", "h.csv").err
    printed = run("fit", "h.csv", "--levels", 3, "--json", "--diagnose", "--save", "h.qpt", "--report", "h.html")
    entry = json.loads(printed.out)["results"][-1]
    assert (printed.status, entry["levels"], np.shape(entry["ptm"]), entry["warnings"]) == (0, 3, (9, 9), [])
    assert entry["process_fidelity"]["value"] == pytest.approx(0.97, abs=0.0015)
    assert entry["diagnosis"]["budget"]["other"]["value"] == pytest.approx(0.03, abs=0.0015)
    assert qptwin.load_results("h.qpt")[-1].to_dict() | {"diagnosis": entry["diagnosis"]} == entry
    page = Path("h.html").read_text(encoding="utf-8")
    assert "Gell-Mann transfer matrix" in page
    assert "Could not be drawn" not in page


def test_a_gate_of_qubits_gets_their_fidelity_and_its_leak():
    device = DEVICE.replace(leakage=(0.02, 0.0), t1=(20, 8))
    data = qptwin.simulate("(Z20 I).CZ", device, shots=None, levels=3, process="CZ")
    result = qptwin.fit(data["CZ"], identity=data["identity"], free_phases=True)
    truth = device.gate("(Z20 I).CZ", levels=3)
    assert result.process_fidelity.value == pytest.approx(truth.process_fidelity("(Z20 I).CZ"), abs=3e-4)
    assert result.phases == pytest.approx((20, 0), abs=0.1)
    assert result.leakage.value == pytest.approx((1 - 0.98**2) / 2, rel=0.03)
    assert sum(result.pauli_rates.values()) == pytest.approx(1 - result.process_fidelity.value)
    assert qptwin.diagnose(result).budget.whole == pytest.approx(1 - result.fidelity_with_loss.value)


def test_two_days_are_compared(data):
    later = qptwin.simulate("H3", DEVICE.replace(t1=1), shots=10**6)
    changes = qptwin.compare(qptwin.fit(data), qptwin.fit(later))
    assert {change.name for change in changes if change.significant} == {"process fidelity", "other incoherent error"}


def test_a_counts_file_keeps_its_digits(rng, tmp_path):
    counts = qptwin.Counts(rng.integers(1, 99, (2, 1, 9)), qptwin.Design(["I I", "X90_12 H3"], ["I I"], levels=3))
    qptwin.write(file := tmp_path / "counts.csv", counts.replace(process="g"))
    assert file.read_text().splitlines()[0].endswith("n00,n01,n02,n10,n11,n12,n20,n21,n22")
    np.testing.assert_array_equal(qptwin.read(file, levels=3)["g"].array, counts.array)
    swapped = counts.array.reshape(2, 1, 3, 3).mT.reshape(2, 1, 9)
    for options in {"bit_order": "little"}, {"bits": "1,0"}:
        np.testing.assert_array_equal(qptwin.read(file, levels=3, **options)["g"].array, swapped)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"lossy": True}, "the outcome 2 is a level"),
        ({"repeated": True}, "--repeated fits qubits only"),
        ({"free_phases": True}, "needs a target on qubits"),
        ({"thermal": 0.01}, "no --thermal"),
        ({"correction": "paper"}, "published for qubits"),
        ({"t1": "20us", "duration": "40ns"}, "say nothing of level 2"),
        ({"swap_outcomes": True}, "is for qubits"),
        ({"ancillas": [0]}, "is for qubits"),
        ({"target": "CSUM"}, "of 1 qutrit, but the target acts on 2"),
        ({"identity": qptwin.simulate(None)["identity"]}, "has 1 qutrit, but the identity .* has 1 qubit"),
    ],
)
def test_what_does_not_suit_qutrits_is_refused(data, options, cause):
    with pytest.raises(InputError, match=cause):
        qptwin.fit(data["H3"], **{"identity": data["identity"]} | options)


def test_what_is_for_qubits_refuses_qutrits(data):
    result = qptwin.fit(data["H3"])
    for call in (
        lambda: qptwin.plan("H3", stderr=0.01),
        lambda: qptwin.to_stim(result),
        lambda: qptwin.to_cirq(result.channel),
        lambda: qptwin.Instrument({"0": np.eye(3)}),
        lambda: qptwin.fit(qptwin.simulate("H")["H"], target="H3"),
        lambda: qptwin.fit(qptwin.simulate("H")["H"], levels=3),
    ):
        with pytest.raises(InputError, match=r"qutrit|levels=3"):
            call()


def test_slips_are_named(data):
    with pytest.raises(InputError, match="does not look like one"):
        qptwin.fit(data["H3"], identity=data["H3"])
    [hint] = qptwin.fit(data["H3"], identity=data["identity"], target="H3dg").warnings
    assert "opposite sign convention" in hint
    assert "read as a rotation by 12°" in qptwin.fit(data["H3"].replace(process="X12")).warnings[0]
    disturbed = data["H3"].array.copy()
    disturbed[2, 3] = disturbed[2, 4]
    assert qptwin.fit(data["H3"].replace(array=disturbed)).goodness_of_fit.p_value < 1e-3


def test_a_twin_corrects_qutrits(tmp_path):
    device = DEVICE.replace(drift=0.02)
    qptwin.Twin.train(qptwin.simulate(None, device, runs=30, levels=3)).save(tmp_path / "q.twin")
    twin = qptwin.Twin.load(tmp_path / "q.twin")
    later = qptwin.simulate("H3", device, twin=twin, sentinels=6, seed=1)
    fidelity = qptwin.fit(later["H3"], identity=later["identity"], twin=twin).process_fidelity
    assert abs(fidelity.value - device.gate("H3").process_fidelity("H3")) < 3 * fidelity.stderr < 0.02
