"""Planted gate sets, fitted through `qptwin.gst`: every number beside its truth."""

import json
from dataclasses import replace

import numpy as np
import pytest
from planted import turn
from planted_repeats import superoperator, truths
from planted_sets import ONE_QUBIT, benchmarking_circuits, cliffords, planted_set, random_circuits
from random_sets import PAIR, PULSES, chosen, deviations, germs

import qptwin

X, Y = PULSES


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """Two qubits without shot noise, on random circuits."""
    rng = np.random.default_rng(0)
    truth = planted_set(rng, PAIR, 0.002)
    path = truth.write(tmp_path_factory.mktemp("pair") / "set.txt", random_circuits(rng, PAIR, 2200, 20), 10**7)
    return truth, qptwin.gst(path)


def test_each_gate_of_a_pair_has_its_fidelities_and_channel(pair):
    truth, gates = pair
    assert [result.process for result in gates] == sorted(PAIR)
    for result in gates:
        aligned, process = truth.fidelities(result.process)
        assert result.aligned_fidelity.value == pytest.approx(aligned, abs=1e-6)
        assert result.process_fidelity.value == pytest.approx(process, abs=3e-6)
        assert np.abs(result.unconstrained.superoperator.conj() - truth.upright[result.process]).max() < 1e-3
        assert result.channel.is_cptp()
        assert result.gauge_range[0] < process < result.gauge_range[1] < aligned + 1e-5
        assert (result.method, result.warnings) == ("gst", ())
    assert gates.deviance < 1


def test_the_angles_and_spectators_of_a_pair(pair):
    truth, gates = pair
    assert [each.gates for each in gates.axes] == [("Gxpi2:0", "Gypi2:0"), ("Gxpi2:1", "Gypi2:1")]
    for each in gates.axes:
        assert (each.ideal, each.angle.value) == pytest.approx((90, truth.axis_angle(each.gates)), abs=0.003)
    assert [each.qubit for each in gates.spectators] == [1, 0, 1, 0]
    for each in gates.spectators:
        assert each.infidelity.value == pytest.approx(
            (3 - np.trace(truth.bloch_map(each.gate, each.qubit))) / 4, abs=5e-6
        )
        turns = np.degrees(truth.turn_vector(each.gate, each.qubit))
        assert [angle.value for angle in each.rotation] == pytest.approx(turns, abs=0.003)


def test_a_pair_predicts_a_long_circuit_by_its_bits(pair):
    truth, gates = pair
    found = gates.predict("Gypi2:1(Gxpi2:0Gcphase:0:1Gypi2:1)^30@(0,1)")
    expected = truth.probabilities(["Gypi2:1", *["Gxpi2:0", "Gcphase:0:1", "Gypi2:1"] * 30])
    assert found == pytest.approx(dict(zip(["00", "01", "10", "11"], expected, strict=True)), abs=1e-5)
    for text, cause in ("Gzpi2:0", "not a gate of this set"), ("Gxpi2:0@(1,0)", "in that order"), ("(Gx", "closed"):
        with pytest.raises(qptwin.InputError, match=cause):
            gates.predict(text)


def test_a_circuit_may_name_its_gates_as_the_table_of_pulses_does(pair):
    _, gates = pair
    assert gates.predict("I Y90;x90 I; CZ;I Y90") == gates.predict("Gypi2:1Gxpi2:0Gcphase:0:1Gypi2:1")
    for text in "X90", "CZ;X180 I", "CZ.CZ.CZ":
        with pytest.raises(qptwin.InputError, match="does not name one gate"):
            gates.predict(text)


def test_a_fidelity_s_error_does_not_depend_on_the_draws(tmp_path, rng):
    path = planted_set(rng, PULSES).write(tmp_path / "set.txt", random_circuits(rng, PULSES, 300, 32), 1000, rng)
    errors = np.array([[gate.aligned_fidelity.stderr for gate in qptwin.gst(path, seed=seed)] for seed in range(4)])
    assert np.allclose(errors, errors[0], rtol=0.015)  # the draws alone scatter by 0.035


def test_it_agrees_with_pygsti_from_its_folder(tmp_path, rng):
    import pygsti
    from pygsti.modelpacks import smq1Q_XYI as pack

    design, truth = pack.create_gst_experiment_design(4), planted_set(rng, ONE_QUBIT, 0.01)
    pygsti.io.write_empty_protocol_data(tmp_path / "lab", design)
    with pytest.raises(qptwin.InputError, match="template"):
        qptwin.gst(tmp_path / "lab")
    circuits = design.all_circuits_needing_data
    labels = [list(map(str, circuit)) for circuit in circuits]
    truth.write(tmp_path / "lab/data/dataset.txt", labels, 1000, rng, [circuit.str for circuit in circuits])
    data = pygsti.io.read_data_from_dir(tmp_path / "lab")
    protocol = pygsti.protocols.GST(pack.target_model("full TP"), gaugeopt_suite=None, verbosity=0)
    model = protocol.run(data, disable_checkpointing=True).estimates[protocol.name].models["final iteration estimate"]
    gates = qptwin.gst(tmp_path / "lab")
    assert gates.deviance == pytest.approx(pygsti.tools.two_delta_logl(model, data.dataset), abs=0.5)
    for label, gate in model.operations.items():
        theirs = truths(qptwin.Channel(gate.to_dense()).superoperator.conj(), ONE_QUBIT[str(label)])[0]
        assert gates[str(label)].aligned_fidelity.value == pytest.approx(theirs, abs=5e-5)


def test_the_implied_decay_is_that_of_the_mean_survival(tmp_path, rng):
    truth, words = planted_set(rng, PULSES), cliffords(PULSES)
    found = qptwin.gst(truth.write(tmp_path / "set.txt", random_circuits(rng, PULSES, 300, 30), 10**7)).benchmark
    mean = 0
    for word in words:
        real, ideal = np.eye(4), np.eye(4)
        for label in word:
            real, ideal = truth.gates[label] @ real, superoperator([PULSES[label]]) @ ideal
        mean = mean + np.kron(real, ideal.conj()) / 24
    decay = np.sort(np.abs(np.linalg.eigvals(mean)))[-2]
    assert (found.decay.value, found.error_per_clifford.value) == pytest.approx((decay, (1 - decay) / 2), abs=2e-6)
    assert found.gates_per_clifford == np.mean(list(map(len, words)))


def test_virtual_rotations_are_held_ideal(tmp_path, rng):
    unitaries = {X: PULSES[X], "Gzpi2:0": turn("Z", 90), "Gzr;0.3:0": turn("Z", np.degrees(0.3))}
    truth = planted_set(rng, unitaries)
    truth.gates.update({label: superoperator([unitaries[label]]) for label in list(unitaries)[1:]})
    gates = qptwin.gst(
        truth.write(tmp_path / "set.txt", random_circuits(rng, unitaries, 400, 30), 10**7), virtual_z=True
    )
    [result], circuit = gates, [X, "Gzr;0.3:0", X, "Gzpi2:0"] * 20
    assert result.aligned_fidelity.value == pytest.approx(truths(truth.gates[X], PULSES[X])[0], abs=1e-6)
    assert list(gates.predict("".join(circuit)).values()) == pytest.approx(truth.probabilities(circuit), abs=1e-5)


def test_gates_that_only_stand_together_get_no_number(tmp_path, rng, run):
    truth = planted_set(rng, PULSES)
    gates = qptwin.gst(truth.write("set.txt", [[X, Y] * power for power in range(30)], 1000, rng))
    assert all("do not determine the fidelity" in result.error and result.process_fidelity is None for result in gates)
    assert (gates.axes[0].angle, gates.benchmark) == (None, None)
    assert gates.predict(f"({X}{Y})^3")["0"] == pytest.approx(truth.probabilities([X, Y] * 3)[0], abs=0.02)
    with pytest.raises(qptwin.InputError, match="do not determine"):
        gates.predict(X)
    assert run("gst", "set.txt", "--report", "set.html").status == 2


@pytest.mark.parametrize(("label", "unitary"), [("[]", np.eye(2)), ("Gzpi2:0", turn("Z", 90))])
def test_one_undetermined_gate_leaves_the_others_their_numbers(tmp_path, rng, label, unitary):
    truth = planted_set(rng, PULSES | {label: unitary})
    gates = qptwin.gst(truth.write(tmp_path / "set.txt", [*random_circuits(rng, PULSES, 200, 30), [label]], 1000, rng))
    assert [result.error is None for result in gates] == [True, True, False]
    others = replace(truth, unitaries=PULSES, gates={each: truth.gates[each] for each in PULSES})
    found = deviations(others, gates, [X, Y] * 9)
    assert len(found) == 6
    assert max(abs(sigma) for sigma, _ in found.values()) < 4


def test_benchmarking_gives_fidelities_and_no_signs(rng, run):
    truth = planted_set(rng, PULSES)
    truth.write("set.txt", benchmarking_circuits(rng, PULSES, [1, 2, 4, 8, 16], 30), 1000, rng)
    printed = json.loads(run("gst", "set.txt", "--json", "--diagnose", "--report", "set.html", "--save", "set.qpt").out)
    for entry in printed["results"]:
        found = entry["process_fidelity"]
        assert abs(found["unclipped"] - truth.fidelities(entry["process"])[1]) < 4 * found["stderr"] < 0.005
        assert (entry["ptm"], entry["pauli_rates"], entry["diagnosis"]) == (None, None, None)
    assert printed["axes"][0]["angle"] is None
    with pytest.raises(qptwin.InputError, match="do not determine"):
        qptwin.GateSet(qptwin.load_results("set.qpt")).predict(X)


def test_circuits_beyond_a_gap_are_left_out(tmp_path, rng):
    circuits = [*random_circuits(rng, PULSES, 100, 6), [X] * 4001, [Y] * 4001]
    gates = qptwin.gst(planted_set(rng, PULSES, 1e-4).write(tmp_path / "set.txt", circuits, 100, rng))
    assert any("2 circuits of 4,001 gates or more went unused" in text for text in gates[X].warnings)


def test_a_misfit_is_sized_placed_and_widens_the_intervals(tmp_path, rng):
    truth, circuits = planted_set(rng, ONE_QUBIT, 0.001), germs(64)
    shifted = replace(truth, gates=truth.gates | {"[]": superoperator([turn("Z", 1)]) @ truth.gates["[]"]})

    def fit(probabilities):
        return qptwin.gst(truth.write(tmp_path / "set.txt", circuits, 1000, rng, None, probabilities))

    sound, drifting = fit(None), fit(lambda circuit: (shifted if rng.random() < 0.5 else truth).probabilities(circuit))
    slipped = fit(lambda circuit: truth.probabilities(circuit)[:: -1 if circuit == [X, X] else 1])
    assert abs(sound.misfit_sigmas) < 4 < 10 < drifting.misfit_sigmas
    assert "No fixed gates" in drifting[X].warnings[0]
    assert "to 64 gates add most" in drifting[X].warnings[0] or "65 to 70 gates add most" in drifting[X].warnings[0]
    assert f'Most of it comes from "{X}{X}@(0)"' in slipped[X].warnings[0]
    assert drifting["[]"].process_fidelity.stderr > 1.3 * sound["[]"].process_fidelity.stderr
    assert drifting.axes[0].angle.stderr > 1.3 * sound.axes[0].angle.stderr


def test_every_number_of_a_failing_set_reaches_toward_the_shallower_fit(tmp_path, rng):
    """The qubit heats, so that the long circuits show several times the decoherence of one gate."""
    truth, circuits = planted_set(rng, ONE_QUBIT, 0.001), chosen("X90,Y90,I", 64)

    def heated(circuit):
        return 0.5 + (truth.probabilities(circuit) - 0.5) * np.exp(-0.2 * (len(circuit) / 64) ** 2)

    sound, failing = (
        qptwin.gst(truth.write(tmp_path / "set.txt", circuits, 3000, None, None, each)) for each in (None, heated)
    )
    assert [len(each[X].details.in_set.whole.steps) for each in (sound, failing)] == [2, 3]
    qptwin.save_results(tmp_path / "set.qpt", failing)
    for gates in failing, qptwin.GateSet(qptwin.load_results(tmp_path / "set.qpt")):
        found, expected = qptwin.diagnose(gates[X]), qptwin.diagnose(sound[X])
        assert found.decoherence.total.stderr == pytest.approx(gates[X].process_fidelity.stderr, rel=0.05)
        pairs = (
            (found.decoherence.total, expected.decoherence.total),
            (found.unitarity, expected.unitarity),
            (gates.benchmark.decay, sound.benchmark.decay),
        )
        for biased, true in pairs:
            assert 10 * true.stderr < abs(biased.value - true.value) < 2 * biased.stderr
        chances = gates.predict(f"{X}^40")
        assert abs(chances["1"] - truth.probabilities([X] * 40)[1]) < 2 * chances.stderr["1"]


def test_the_trapped_ion_is_as_pygsti_finds_it(reference_data):
    gates = qptwin.gst(reference_data / "ion-trap/2015-03-02-gst.txt")
    assert (gates.circuits, gates.deviance) == pytest.approx((3889, 6814.8), abs=3)
    infidelities = {result.process: 1 - result.aligned_fidelity.value for result in gates}
    assert infidelities == pytest.approx({"Gi": 3.445e-4, "Gx": 4.01e-5, "Gy": 6.55e-5}, abs=5e-6)
    decoherence = qptwin.diagnose(gates["Gx"]).decoherence.total
    assert decoherence.stderr == pytest.approx(gates["Gx"].process_fidelity.stderr, rel=0.05)
