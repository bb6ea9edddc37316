"""The error budget, against QuTiP."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import random_devices as devices
from hypothesis import given, settings
from hypothesis import strategies as st
from lindblad import HAMILTONIANS, Causes, fitted, random_qubits, runs_of
from planted import experiment, noisy_gate, turn

import qptwin
from qptwin.analysis.quantity import Quantity
from qptwin.diagnosis.budget import UNTOLD, Budget
from qptwin.diagnosis.wording import headline

LINES = "coherent", "relaxation", "dephasing", "other"
RESET = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]])


def diagnosed(rng, causes, shots=None, depths=(1,), **options):
    runs = runs_of(causes.channel, random_qubits(rng, len(causes.relaxation)), shots and rng, shots, depths)
    return qptwin.diagnose(fitted(runs, causes.target), diamond=False, **options)


def only(name, relaxation=0.0, dephasing=0.0, **more):
    ideal = HAMILTONIANS[name]
    rates = (np.broadcast_to(each, len(ideal).bit_length() - 1) for each in (relaxation, dephasing))
    return replace(Causes(ideal, 0 * ideal, *rates), **more)


@pytest.mark.parametrize("name", HAMILTONIANS)
def test_each_line_is_what_its_cause_costs_alone(rng, name):
    for follows in False, True:
        causes = Causes.random(rng, HAMILTONIANS[name], others=name in ("I", "T", "CZ", "CCZ"))
        causes = replace(causes, follows=follows)
        budget = diagnosed(rng, causes).budget
        assert {line: getattr(budget, line).value for line in LINES} == pytest.approx(causes.budget(), abs=4e-4)


@pytest.mark.parametrize("name", ["X90", "CZ"])
def test_repeats_resolve_a_good_gates_budget(rng, name):
    causes = Causes.random(rng, HAMILTONIANS[name], 3e-4)
    budget = diagnosed(rng, causes, 3000, (1, 3, 10, 37, 150)).budget
    for line in "coherent", "relaxation", "dephasing":
        assert getattr(budget, line).value == pytest.approx(causes.budget()[line], abs=4 * getattr(budget, line).stderr)
    single = diagnosed(rng, causes, 3000).budget
    assert budget.relaxation.stderr < single.relaxation.stderr / 20
    assert budget.dephasing.stderr < single.dephasing.stderr / 20


@pytest.mark.parametrize(
    ("causes", "words"),
    [
        (only("CZ", relaxation=(0.002, 0.008), dephasing=0.0005), "Largest error: relaxation, "),
        (only("CZ", relaxation=(0.002, 0.008)), "led by qubit 1"),
        (only("CZ", relaxation=0.001, dephasing=(0.01, 0.001)), "dephasing, 0.5"),
        (only("I", relaxation=0.04), "relaxation, "),
        (only("X90", relaxation=0.01), "If it is all T1 and T2, most is relaxation, 0."),
        (only("CZ", others=(0.1 * np.diag([1, -1, -1, 1]),)), "Its largest term is ZZ dephasing"),
        (only("CZ", error=np.diag([0, 0, 0, 0.1])), "Change the conditional phase by +5.7"),
        (only("CZ"), "No error stands out"),
    ],
)
def test_the_largest_line_is_the_headline(rng, causes, words):
    found = diagnosed(rng, causes, 10**7)
    assert words in found.headline
    assert "bit flips" not in repr(found)


def test_each_qubit_has_its_part_unless_the_gate_exchanges_them(rng):
    parts = diagnosed(rng, only("CZ", (0.002, 0.008), (0.004, 0.001))).decoherence
    assert [each.value for each in parts.relaxation + parts.dephasing] == pytest.approx(
        [1e-3, 4e-3, 2e-3, 5e-4], abs=5e-5
    )
    swapped = diagnosed(rng, only("ISWAP", (0.002, 0.008), (0.004, 0.001)))
    assert (swapped.decoherence.relaxation, swapped.decoherence.is_mixed, parts.is_mixed) == ((), False, False)
    assert swapped.decoherence.total.value == pytest.approx(0.0075, abs=1e-4)
    assert "exchanges the qubits" in " ".join(swapped.notes)


def test_a_pulse_gives_the_sum_and_says_that_other_noise_is_in_it(rng):
    found = diagnosed(rng, only("X90", 0.002, 0.006, others=(0.05 * devices.PAULI["X"],)), 10**7)
    assert found.decoherence.is_mixed and found.budget.other.stderr is None
    assert found.decoherence.total.value == pytest.approx(0.0065, abs=4e-4)
    assert [row[0] for row in found.tables()[0][1][2:5]] == ["decoherence", "  relaxation", "  dephasing"]


@pytest.mark.parametrize("line", ["relaxation", "dephasing"])
def test_a_composite_gate_names_its_decay_and_has_no_line_below_zero(rng, line):
    quarter = devices.superoperator(devices.z_rotations([np.pi / 2]))
    channel = quarter @ only("X90", **{line: 0.01}).channel @ quarter
    found = qptwin.diagnose(fitted(runs_of(channel, random_qubits(rng, 1), rng, 10**8), "H"))
    assert found.decoherence.is_mixed and line in found.headline
    assert found.decoherence.total.value == pytest.approx(0.005, abs=4e-4)
    assert min(line.value for line in vars(found.budget).values()) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("name", "label"), [("X90", "X"), ("MS", "XI")])
def test_noise_that_no_decay_can_make_is_not_called_decay(rng, name, label):
    found = diagnosed(rng, only(name, others=(0.1 * devices.kron(map(devices.PAULI.get, label)),)), 10**7)
    assert found.headline.startswith("Largest error: other incoherent error")
    assert all(-1e-4 < line.value < found.budget.whole + 1e-4 for line in vars(found.budget).values())


def test_a_clear_correction_leads_a_line_that_is_only_noise(rng):
    causes = only("X90", 0.001, error=devices.rotation(X=5))
    assert sum("Change the amplitude" in diagnosed(rng, causes, 10**4).headline for _ in range(20)) >= 19


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(1, 2), st.sampled_from([None, 300, 10**5]), st.floats(0, 1))
def test_the_lines_add_up_and_no_list_exceeds_them(seed, qubits, shots, infidelity):
    rng = np.random.default_rng(seed)
    unitary, kraus, _ = noisy_gate(rng, qubits, infidelity**3)
    gate, identity = experiment(rng, kraus, shots=shots, spam=0.05)
    result = qptwin.fit(gate, identity=identity, target=unitary)
    found = json.loads(json.dumps(qptwin.diagnose(result, diamond=False).to_dict(), allow_nan=False))
    whole = 1 - result.process_fidelity.value
    assert list(found["budget"]) == ["coherent", "relaxation", "dephasing", "leakage", "other"]
    assert sum(line["value"] for line in found["budget"].values()) == pytest.approx(whole, abs=1e-9)
    assert sum(abs(term["infidelity"]) for term in found["terms"]) <= whole + 1e-9


@pytest.mark.parametrize(("depths", "lossy"), [((1,), True), ((1,), False), ((1, 3, 10), True)])
def test_lost_shots_are_a_line(rng, depths, lossy):
    causes = only("CZ", 0.004, 0.002)
    channel = devices.expm(devices.decay(np.diag([0, 0, 0, 0.04]))) @ causes.channel
    result = fitted(runs_of(channel, random_qubits(rng, 2), rng, 10**7, depths), "CZ", lossy=lossy)
    found = qptwin.diagnose(result)
    sizes = found.budget.leakage.value, found.budget.relaxation.value, found.budget.dephasing.value
    assert sizes == pytest.approx((0.0098, 0.004, 0.002), abs=4e-4)
    assert found.budget.whole == pytest.approx(1 - result.fidelity_with_loss.value)
    assert found.headline.startswith("Largest error: the loss of 0.9")


@pytest.mark.parametrize(("degrees", "flips"), [(0, 0), (10, 0), (0, 0.02)])
def test_a_reset_is_judged_against_a_reset(rng, degrees, flips):
    kraus = [*((1 - flips) ** 0.5 * turn("Y", degrees) @ RESET), *(flips**0.5 * RESET[:, ::-1])]
    gate, identity = experiment(rng, kraus, shots=None)
    found = qptwin.diagnose(qptwin.fit(gate, identity=identity, target=RESET))
    expected = np.sin(np.radians(degrees / 2)) ** 2, flips
    assert (found.budget.coherent.value, found.budget.other.value) == pytest.approx(expected, abs=2e-4)
    assert found.incoherent_infidelity.value == pytest.approx(flips, abs=2e-4)
    assert found.headline.startswith("Largest error" if degrees or flips else "No error")


def test_the_coherence_limit_is_what_t1_and_t2_give(rng, run):
    t1, t2 = np.array([30e-6, 22e-6]), np.array([20e-6, 15e-6])
    causes = only("CZ", 60e-9 / t1, 60e-9 * (1 / t2 - 0.5 / t1))
    qptwin.write("cz.csv", qptwin.Dataset(runs_of(causes.channel, random_qubits(rng, 2), rng, 10**6)))
    flags = "fit", "cz.csv", "--target", "CZ", "--t1", "30us,22 µs", "--t2", "0.02ms,15us", "--duration", "60ns"
    limit = json.loads(run(*flags, "--json").out)["results"][-1]["diagnosis"]["coherence_limit"]
    assert limit["total"] == pytest.approx(1 - devices.overlap(causes.channel, causes.target), rel=1e-3)
    assert sum(limit["relaxation"]) == pytest.approx(causes.budget()["relaxation"], rel=1e-3)
    assert "coherence limit" in run(*flags).out
    assert diagnosed(rng, causes, t1=t1, t2=t2, duration=60e-9).coherence_limit.total == pytest.approx(limit["total"])


def test_the_picture_shows_each_line_and_the_limit(rng):
    found = diagnosed(rng, only("CZ", (0.002, 0.008), 0.002), 10**6, t1="30us", duration="60ns")
    [axes] = qptwin.plot_budget(found).axes
    widths = dict(zip((label.get_text() for label in axes.get_yticklabels()), axes.patches, strict=True))
    assert widths["relaxation"].get_width() == pytest.approx(100 * found.budget.relaxation.value)
    assert "leakage and loss" not in widths
    [limit] = [line for line in axes.lines if line.get_label() == "coherence limit"]
    assert limit.get_xdata()[0] == pytest.approx(100 * found.coherence_limit.total)


@pytest.mark.parametrize("clear", ["coherent", "leakage"])
def test_a_small_clear_line_is_not_called_larger_than_a_noisy_one(clear):
    lines = dict.fromkeys([*LINES, "leakage"], UNTOLD) | {
        clear: Quantity(4e-4, 5e-5),
        "dephasing": Quantity(5e-3, 2e-3),
    }
    words = headline(Budget(**lines), None, 2e-3, {}, (), None)
    assert words.startswith("Largest clear error: ") and words.endswith("Dephasing, at 0.5 % ± 0.2 %, may be larger.")


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_the_budget_of_a_stored_result_adds_up_to_its_stored_fidelity(number):
    """The counts are fitted again, and today's fit of repeats differs a little from the one that was stored."""
    results = qptwin.load_results(Path(__file__).parents[1] / "data" / f"results-{number}.qpt")
    for result in results:
        stored = result.to_dict()
        whole = qptwin.diagnose(result, diamond=False).budget.whole
        assert whole == pytest.approx(1 - (result.fidelity_with_loss or result.process_fidelity).value, abs=1e-9)
        assert result.to_dict() == stored
