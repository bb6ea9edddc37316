"""Excited populations that were measured elsewhere."""

import json

import numpy as np
import pytest
import random_devices as devices
from lindblad import Causes, by_rows, fitted, runs_of

import qptwin
from qptwin import InputError

THERMAL = 0.01, 0.025
QUBITS = devices.Qubit(0.01, (0.01, 0.03), over_rotation=0.01), devices.Qubit(0.025, (0.04, 0.12))


@pytest.fixture
def causes(rng):
    return Causes.random(rng, devices.CNOT, others=True)


@pytest.mark.parametrize("depths", [(1,), (1, 3, 10)])
def test_they_fix_the_gauge_and_narrow_the_range(causes, depths):
    runs, truth = (
        runs_of(causes.channel, QUBITS, shots=10**7, depths=depths),
        devices.overlap(causes.channel, causes.target),
    )
    split, known = fitted(runs, "CNOT"), fitted(runs, "CNOT", thermal=THERMAL)
    assert known.process_fidelity.value == pytest.approx(truth, abs=5e-5)
    assert known.gauge_range[0] < truth < known.gauge_range[1]
    assert np.ptp(known.gauge_range) < np.ptp(split.gauge_range)
    assert not known.warnings


def test_the_whole_gate_and_the_states_come_out_right(causes):
    result = fitted(runs_of(causes.channel, QUBITS), "CNOT", thermal="1%, 0.025")
    assert np.abs(by_rows(result.channel) - causes.channel).max() < 2e-3
    assert np.diag(result.states[0]).real == pytest.approx(np.kron([0.99, 0.01], [0.975, 0.025]), abs=1e-3)
    assert np.ptp(result.gauge_range) < np.ptp(fitted(runs_of(causes.channel, QUBITS), "CNOT").gauge_range) / 3


def test_a_calibration_of_the_readout_gains_too(rng):
    lab = devices.Lab(tuple(devices.Qubit(q.thermal, q.misread) for q in QUBITS) * 2, devices.CZ, 0, np.zeros((16, 16)))
    gate, readout = devices.measure(lab, rng, 10**9), devices.measure(lab, rng, 10**9, 0, devices.basis_states(2))
    plain, known = (qptwin.fit(gate, identity=readout, target="CZ", thermal=each) for each in (None, THERMAL))
    assert plain.process_fidelity.unclipped > 1 + 10 * plain.process_fidelity.stderr
    assert known.process_fidelity.unclipped == pytest.approx(1, abs=5e-5)


def test_errors_are_the_scatter(rng):
    channel, qubit = Causes.random(rng, devices.rotation(X=90), 0.02).channel, devices.Qubit(0.1, (0.02, 0.05))
    identities, gates = zip(*(runs_of(channel, (qubit,), rng, 2000) for _ in range(400)), strict=True)
    results = qptwin.fit([each.replace(run=None) for each in gates], identity=identities, target="X90", thermal=0.1)
    fidelities, elements = [r.process_fidelity.unclipped for r in results], [r.unconstrained.ptm[1:] for r in results]
    assert np.std(fidelities) == pytest.approx(results[0].process_fidelity.stderr, rel=0.12)
    assert np.std(elements, axis=0) == pytest.approx(results[0].ptm_stderr[1:], rel=0.15)


def test_a_chip_names_its_physical_qubits():
    chip = qptwin.Dataset(
        run.replace(physical_qubits=pair)
        for pair, thermal in (((3, 4), (0.01, 0.06)), ((5, 4), (0.03, 0.06)))
        for run in qptwin.simulate("CZ", qptwin.Device(thermal=thermal, readout_10=0.03), shots=None)
    )
    results = qptwin.fit(chip, thermal={3: 0.01, 4: 0.06, 5: 0.03})
    assert [r.process_fidelity.unclipped for r in results if r.method == "em"] == pytest.approx([1, 1], abs=2e-5)
    assert "no value for qubit 5" in qptwin.fit(chip, thermal="3=0.01,4=0.06")[-1].error
    with pytest.raises(InputError, match="must name them"):
        qptwin.fit(chip, thermal=THERMAL)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"thermal": "1,2.5"}, "from 0 to 0.3"),
        ({"thermal": "0.01,"}, "from 0 to 0.3"),
        ({"thermal": [float("nan")]}, "from 0 to 0.3"),
        ({"thermal": "3=0.01,0.02"}, "each physical qubit once"),
        ({"thermal": [0.01] * 3}, "3 values for 2 qubits"),
        ({"thermal": 0.01, "prep_share": 0}, "takes the place of --prep-share"),
        ({"thermal": 0.01, "correction": "paper"}, "paper's correction"),
        ({"t1": "30", "duration": "60ns"}, "in s, ms, us or ns"),
        ({"t1": "30us"}, "needs --t1 and the gate's --duration"),
        ({"t1": "30us", "t2": "90us", "duration": "60ns"}, "at most twice"),
    ],
)
def test_bad_values_are_refused(options, words):
    data = qptwin.simulate("CZ")
    with pytest.raises(InputError, match=words):
        qptwin.fit(data["CZ"], identity=data["identity"], **options)


def test_they_cannot_calibrate_heralded_states():
    data = qptwin.simulate("X90", ancilla_assisted=True)
    assert "named one-qubit pulses" in qptwin.fit(data, ancillas=[1], thermal=0.01)[-1].error


def test_the_command_warns_of_populations_that_cannot_be_and_stores_the_others(run):
    run("simulate", "CZ", "--thermal", 0.01, "--readout-10", 0.03, "--out", "cz.csv")
    assert "qubit 1 an excited population of 0.1, but" in run("fit", "cz.csv", "--thermal", "0.01,0.1").err
    good = run("fit", "cz.csv", "--thermal", "0.01", "--json", "--save", "cz.qpt")
    assert good.err == "Wrote cz.qpt.\n"
    stored = qptwin.load_results("cz.qpt")[-1]
    assert stored.settings["thermal"] == (0.01,)
    assert qptwin.fit("cz.csv", **stored.settings)[-1].to_dict() == json.loads(good.out)["results"][-1]
    assert "no effect" in qptwin.fit(qptwin.read("cz.csv")["CZ"], thermal=0.01).warnings[0]
