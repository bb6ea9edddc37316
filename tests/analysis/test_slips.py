"""Mistakes in conventions and labels get the right answer, or a warning that names them."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from planted import experiment, noisy_gate, tables

import qptwin
from qptwin import Counts, Dataset, Design, Device, InputError

LAB = Device(readout_01=0.02, readout_10=0.03)


@pytest.mark.parametrize("with_target", [True, False])
@pytest.mark.parametrize(
    ("qubits", "mask", "words"), [(1, 1, "swapped"), (2, 3, "1 swapped"), (2, 1, "qubit 1 swapped")]
)
def test_swapped_outcomes(rng, qubits, mask, words, with_target):
    unitary, kraus, _ = noisy_gate(rng, qubits)
    gate, identity = experiment(rng, kraus, spam=0.03)
    swapped = gate.replace(array=gate.array[..., np.arange(2**qubits) ^ mask])
    result = qptwin.fit(swapped, identity=identity, target=unitary if with_target else None)
    assert any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("qubits", [1, 2])
@pytest.mark.parametrize("axes", ["X", "Y", "X and Y"])
def test_the_opposite_sense_of_rotation(rng, qubits, axes):
    def relabelled(labels):
        flip = {f"{m}{axis}90": f"{'' if m else 'm'}{axis}90" for axis in axes.split(" and ") for m in ("", "m")}
        return [" ".join(flip.get(word, word) for word in label.split()) for label in labels]

    unitary, kraus, _ = noisy_gate(rng, qubits)
    gate, identity = experiment(rng, kraus, spam=0.03)
    design = Design(relabelled(gate.design.preps), relabelled(gate.design.meas))
    result = qptwin.fit(gate.replace(design=design), identity=identity.replace(design=design), target=unitary)
    assert any(f"sign convention for the {axes} rotations." in warning for warning in result.warnings)


@pytest.mark.parametrize("qubits", [1, 2])
def test_radians_are_refused(rng, qubits):
    design = Design.product(["I", "mX90", "mY90", "X180"], ["I", "X1.5708", "Y1.5708"], qubits)
    with pytest.raises(InputError, match=r"nearly singular.*in degrees"):
        qptwin.fit(experiment(rng, noisy_gate(rng, qubits)[1])[0].replace(design=design))


@pytest.mark.parametrize("qubits", [1, 2])
@pytest.mark.parametrize("kind", ["unequal detectors", "left out"])
def test_lost_shots_are_noticed(rng, qubits, kind):
    design = Design.default(qubits)
    rates = 1e5 * tables(noisy_gate(rng, qubits)[1], design, spam=0.03)[0]
    assert qptwin.fit(Counts(rng.poisson(rates))).warnings == ()
    if kind == "unequal detectors":
        rates[..., 1::2] *= 0.9
    else:
        rates *= 1 - 0.1 * design.states[:, -1, -1].real[:, None, None]
    assert any(kind in warning and "--lossy" in warning for warning in qptwin.fit(Counts(rng.poisson(rates))).warnings)


def test_shots_chosen_by_preparation_are_no_loss():
    shots = np.array([[1000], [4000], [4000], [2000]]) * np.ones(3)
    assert qptwin.fit(qptwin.simulate("H", LAB, shots=shots)["H"]).warnings == ()


@pytest.mark.parametrize("name", ["id", "I", "Idle", "identiy", "no gate", "ref"])
def test_the_identity_under_another_name(name):
    data = qptwin.simulate("X90", LAB)
    data = Dataset([data["identity"].replace(process=name), data["X90"]])
    assert "add --identity " in qptwin.fit(data)[1].warnings[0]
    assert qptwin.fit(data, identity=name)[1].warnings == ()


def test_run_labels_that_differ_in_spelling():
    data = qptwin.simulate("X90", LAB, runs=3)

    def fitted(style):
        gates = [gate.replace(run=style.format(int(gate.run))) for gate in data.runs("X90")]
        return qptwin.fit(Dataset([*data.runs(), *gates]))[1::2]

    assert [result.calibrated_by for result in fitted("{:02}")] == ['run "0"', 'run "1"', 'run "2"']
    assert all(f'If the run "{k}" was taken with it' in r.warnings[0] for k, r in enumerate(fitted("run {}")))


def test_a_borrowed_identity_is_named(run):
    for qubit in 0, 1:
        data = qptwin.simulate("X90", Device(readout_10=0.03 * (1 + qubit)), seed=qubit)
        qptwin.write(f"q{qubit}-gate.csv", data["X90"])
        qptwin.write(f"q{qubit}-identity.csv", data["identity"])
    gates = ["q0-gate.csv", "q1-gate.csv"]
    right = qptwin.fit([*gates, "q1-identity.csv", "q0-identity.csv"])[1::2]
    assert [(r.calibrated_by, r.warnings) for r in right] == [(f'q{k}-identity.csv, run "0"', ()) for k in (0, 1)]
    first, second = qptwin.fit([*gates, "q0-identity.csv"])[1::2]
    assert (first.warnings, second.identity) == ((), "borrowed run")
    assert "q1-gate.csv has no identity run, and borrows from q0-identity.csv" in second.warnings[0]
    for old, new in zip([*gates, "q0-identity.csv"], names := ["a.csv", "b.csv", "c.csv"], strict=True):
        Path(old).rename(new)
    outcome = run("fit", *names, "--details")
    assert outcome.err.count("borrows from c.csv") == 2 and 'c.csv, run "0"' in outcome.out


def test_files_of_one_name_keep_their_own_results(tmp_path, monkeypatch):
    for folder, gate in ("a", "X90"), ("b", "H"):
        qptwin.write(tmp_path / folder / "q.csv", qptwin.simulate(gate, LAB))
        monkeypatch.chdir(tmp_path / folder)
        qptwin.fit("q.csv", out="../results")
    assert {qptwin.load_results(file)[0].process for file in (tmp_path / "results").iterdir()} == {"X90", "H"}


@pytest.mark.parametrize("output", ["closed pipe", "/dev/full"])
def test_files_are_written_whatever_becomes_of_the_output(tmp_path, output):
    if output == "/dev/full" and not Path(output).exists():
        pytest.skip("this system has no full device")
    qptwin.write(tmp_path / "x.csv", qptwin.simulate("X90", LAB, runs=2))
    command = [sys.executable, "-m", "qptwin", "fit", "x.csv", "--save", "x.qpt"]
    options = {"cwd": tmp_path, "stderr": subprocess.PIPE, "text": True}
    if output == "closed pipe":
        process = subprocess.Popen([*command, "--report", "x.html"], stdout=subprocess.PIPE, **options)
        process.stdout.close()
    else:
        with Path(output).open("w") as full:
            process = subprocess.Popen([*command, "--json"], stdout=full, **options)
    with process:
        assert "Traceback" not in process.stderr.read()
    assert len(qptwin.load_results(tmp_path / "x.qpt")) == 4
    assert output != "closed pipe" or (tmp_path / "x.html").exists()


@pytest.mark.parametrize("missed", [0.65, 0.85])
def test_one_very_poor_readout_does_not_get_a_run_refused(missed):
    device = qptwin.Device(readout_01=0.01, readout_10=(missed, 0.03), gate_fidelity=0.98)
    data = qptwin.simulate("CZ", device, shots=20_000)
    assert "--prep-share 0" in qptwin.fit(data)[1].warnings[0]
    found = qptwin.fit(data, prep_share=0)[1].process_fidelity
    assert found.unclipped == pytest.approx(0.975, abs=3 * found.stderr)


def test_a_source_that_is_dimmer_for_some_states_is_no_loss_of_the_gate(rng):
    exact = qptwin.simulate("X90", shots=None)
    brightness = np.array([1, 0.9, 0.95, 0.8])[:, None, None]
    gate, identity = (Counts(rng.poisson(1e5 * brightness * exact[name].array)) for name in ("X90", "identity"))
    assert qptwin.fit(gate, identity=identity, target="X90").warnings == ()
    assert "with the preparation" in qptwin.fit(gate, target="X90").warnings[0]


def test_very_wrong_pulses_do_not_fail_the_goodness_of_fit():
    words = ["I", "X90", "Y90", "X90.X90", "X90^3", "Y90^3"]
    device = qptwin.Device(over_rotation=0.3, readout_01=0.03, readout_10=0.06)
    data = qptwin.simulate("X117", device, design=qptwin.Design(words, words), runs=100)
    results = qptwin.fit(data.runs("X117"), identity=data.runs(), estimator="linear")
    assert np.mean([result.goodness_of_fit.statistic for result in results]) == pytest.approx(1, abs=0.1)
