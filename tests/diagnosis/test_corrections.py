"""What to turn."""

import csv

import numpy as np
import pytest
import random_devices as devices
from hypothesis import given, settings
from hypothesis import strategies as st
from lindblad import fitted, pulse_unitary, random_qubits, runs_of, two_qubit_unitary
from planted import turn
from random_devices import expm, rotation, superoperator, z_rotations

import qptwin


def corrections(unitary, target, **options):
    """From exact counts without SPAM errors."""
    runs = runs_of(superoperator(unitary), (devices.Qubit(),) * (len(unitary).bit_length() - 1))
    found = qptwin.diagnose(fitted(runs, target, **options), diamond=False).corrections
    return {key: each.value for key, each in found.items()}


def gate(name):
    return qptwin.Channel.from_gate(name).kraus[0]


@pytest.mark.parametrize(
    ("unitary", "target", "expected"),
    [
        (pulse_unitary(1.05, 0.03, -4), "X90", {"amplitude": 100 / 1.05 - 100, "detuning": -3, "axis_phase": 4}),
        (turn("Y", -99), "mY90", {"amplitude": 100 / 1.1 - 100, "detuning": 0, "axis_phase": 0}),
        (turn("X", 189), "X180", {"amplitude": 100 / 1.05 - 100, "detuning": 0, "axis_phase": 0}),
        (turn("Z", 48), "T", {"virtual_z": -3}),
        (turn("X", 4) @ expm(-1j * rotation(X=183 / 2**0.5, Z=183 / 2**0.5)) @ turn("X", -4), "H", {"angle": -3}),
        (
            two_qubit_unitary("CZ", 0, 5, -3, 140),
            "CZ",
            {"conditional_phase": -5, "virtual_z_0": 3, "virtual_z_1": -140},
        ),
        (turn("XX", 94), "MS", {"angle": -4}),
        (turn("XX", -94), "mXX90", {"angle": -4}),
        (turn("IZ", 2) @ turn("ZZ", 42), "ZZ45", {"angle": 3, "virtual_z_0": 0, "virtual_z_1": -2}),
        (turn("ZI", 2) @ turn("ZX", 95), "ZX90", {"angle": -5, "virtual_z_0": -2}),
        (turn("XI", 180) @ turn("ZX", 95), "ECR", {"angle": -5, "target_x": 0, "virtual_z_0": 0}),
        (
            turn("XZ", 4) @ turn("XI", 1) @ gate("(H H).CX.(H H)"),
            "(H H).CX.(H H)",
            {"angle": -4, "target_x": -1, "virtual_z_1": 0},
        ),
        (
            np.kron(turn("X", 99), turn("Z", 2)),
            "X90 I",
            {"amplitude_0": 100 / 1.1 - 100, "detuning_0": 0, "axis_phase_0": 0, "virtual_z_1": -2},
        ),
    ],
)
def test_each_kind_of_gate_has_its_knobs_and_their_signs(unitary, target, expected):
    assert corrections(unitary, target) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("real", "target"),
    [
        ("fSim(93deg,32deg)", "fSim(90deg,30deg)"),
        ("fSim(43deg,12deg)", "fSim(40deg,10deg)"),
        ("fSim(-93deg,2deg)", "ISWAP"),
    ],
)
def test_a_swap_has_an_angle_and_three_phases(real, target):
    found = corrections(z_rotations(np.radians([4, -1])) @ gate(real), target)
    expected = {"swap_angle": -3, "detuning": 0, "conditional_phase": 2, "virtual_z_0": -4, "virtual_z_1": 1}
    assert found == pytest.approx(expected, abs=2e-3)


def test_three_qubits_have_a_phase_for_each_group():
    found = corrections(np.diag(np.exp(1j * np.radians([0, 0, 0, 2, 0, 0, 0, 187]))), "CCZ")
    assert {key: round(value, 2) for key, value in found.items() if abs(value) > 2e-3} == {
        "conditional_phase_1_2": -2, "conditional_phase_0_1_2": -5,
    }  # fmt: skip


@pytest.mark.parametrize(
    ("real", "name", "key", "change"),
    [
        ("mX189", "mX180", "amplitude", 100 / 1.05 - 100),
        ("X94.5^3", "X90^3", "amplitude", 100 / 1.05 - 100),
        ("mX94.5^2", "mX90.mX90", "amplitude", 100 / 1.05 - 100),
        ("Y90.9^16", "Y90^16", "amplitude", 100 / 1.01 - 100),
        ("XX273", "RXX(3pi/2)", "angle", -3),
        ("ZZ183", "RZZ(pi)", "angle", -3),
        ("ISWAP^3", "ISWAP^3", "swap_angle", None),
        ("ZZ91^4", "ZZ90^4", "angle", None),
        ("Z91^3", "Z90^3", "virtual_z", None),
        ("CPHASE(176deg)^2", "CZ.CZ", "virtual_z_0", None),
        ("X94.5.X189", "X90.X180", "amplitude", None),
    ],
)
def test_a_gates_name_says_how_far_it_turns(real, name, key, change):
    found = qptwin.diagnose(qptwin.fit(qptwin.simulate(real, shots=None, process=name))[-1], diamond=False).corrections
    assert (key in found and found[key].value) == pytest.approx(change or False, abs=1e-3)


def test_a_free_phase_is_not_blamed_and_a_dead_gate_has_nothing_to_turn(rng):
    runs = runs_of(superoperator(two_qubit_unitary("CZ", 0, 4, 50, -20)), random_qubits(rng, 2), rng, 10**6)
    assert "Change the conditional phase" in qptwin.diagnose(fitted(runs, "CZ", free_phases=True)).headline
    dead = qptwin.simulate(qptwin.Channel(np.diag([1.0, 0, 0, 0])), process="X90")
    assert qptwin.diagnose(qptwin.fit(dead)[-1]).corrections == {}


def test_free_phases_are_reported_as_virtual_z_but_cost_nothing():
    found = corrections(two_qubit_unitary("CZ", 0, 4, 50, -20), "CZ", free_phases=True)
    assert found == pytest.approx({"conditional_phase": -4, "virtual_z_0": -50, "virtual_z_1": 20}, abs=2e-3)
    assert corrections(turn("Z", 70) @ turn("X", 99), "X90", free_phases=True)["amplitude"] == pytest.approx(-100 / 11)


def test_another_gate_gets_none():
    assert corrections(gate("CNOT"), "CZ") == {}
    assert corrections(gate("I"), "X90") == {}


@settings(max_examples=15)
@given(st.sampled_from(["CZ", "ISWAP"]), *[st.floats(-15, 15)] * 4)
def test_one_round_of_exact_corrections_is_exact(name, swap, phase, first, second):
    swap *= name == "ISWAP"
    found = corrections(two_qubit_unitary(name, swap, phase, first, second), name)
    turned = swap + found.get("swap_angle", 0), phase + found["conditional_phase"]
    assert (*turned, first + found["virtual_z_0"], second + found["virtual_z_1"]) == pytest.approx([0] * 4, abs=1e-3)


def test_repeats_give_the_angle_about_any_axis_free_of_the_gauge(rng):
    unitary = expm(-1j * rotation(X=183 / 2**0.5, Z=183 / 2**0.5))
    runs = runs_of(superoperator(unitary), random_qubits(rng, 1), rng, 10**4, (1, 4, 17, 64))
    found = qptwin.diagnose(fitted(runs, "H"), diamond=False)
    angle = found.corrections["angle"]
    assert angle.value == pytest.approx(-3, abs=4 * angle.stderr) and angle.significant
    assert angle.stderr < 0.01 and angle.systematic < 1e-3
    assert f"own axis by {angle}" in found.headline and "free of the gauge" in repr(found)


def test_a_detuning_is_given_in_hertz_if_the_duration_is_known():
    # A Rabi frequency of 12.5 MHz, so 4 % of it is 500 kHz.
    result = fitted(runs_of(superoperator(pulse_unitary(1, 0.04)), (devices.Qubit(),)), "X90", duration="20ns")
    detuning = qptwin.diagnose(result).corrections["detuning"]
    assert detuning.hertz.value == pytest.approx(-5e5, rel=1e-4)
    assert str(detuning) == "-4.00 %, or -500.00 kHz"


def test_the_amplitude_follows_a_real_sweep(reference_data):
    with (reference_data / "pulse-sweep/sweep-gst.csv").open(encoding="utf-8") as file:
        amplitudes = {row["run"]: float(row["amplitude"]) for row in csv.DictReader(file)}
    for name in "X90", "Y90":
        results = [r for r in qptwin.fit(reference_data / "pulse-sweep/sweep.csv", process=name) if r.method == "em"]
        found = [1 / (1 + qptwin.diagnose(r, diamond=False).corrections["amplitude"].value / 100) for r in results]
        given = [amplitudes[r.run] for r in results]
        assert np.polyfit(given, found, 1)[0] == pytest.approx(1, abs=0.1)
        assert np.std(np.subtract(found, given)) < 0.02


def test_runs_that_are_added_up_keep_their_free_phases():
    data = qptwin.simulate("CZ.(Z40 mZ25)", shots=10**6, runs=3, process="CZ")
    diagnosis = qptwin.diagnose([each for each in qptwin.fit(data, free_phases=True) if each.method == "em"])
    turns = [diagnosis.corrections[f"virtual_z_{qubit}"].value for qubit in range(2)]
    assert turns == pytest.approx([-40, 25], abs=0.2) and diagnosis.disagreement is None
