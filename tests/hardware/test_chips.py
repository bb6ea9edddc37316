"""Many groups at once, and what they do to each other. benchmarks/test_runner_studies.py has larger cases."""

import json
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from mock_devices import CoupledChip, basis_noise, line_device
from qiskit.primitives import StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.noise import depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

import qptwin
from qptwin import InputError


def preview(gate, device, qubits, **options):
    return qptwin.run_on_qiskit(gate, device, qubits=qubits, dry_run=True, **options)


def test_every_qubit_and_coupler_takes_four_experiments():
    device = FakeGuadalupeV2()
    qubits, couplers = (preview(gate, device, "all") for gate in ("SX", "CX"))
    assert (qubits.circuits, couplers.circuits, len(qubits.played)) == (24, 3 * 288, 16)
    assert sorted(map(sorted, couplers.played)) == sorted([a, b] for a, b in device.coupling_map if a < b)


def test_all_takes_the_native_direction_and_leaves_out_what_is_dead():
    device = line_device(4, ("rz", "sx", "x", "ecr"), both_ways=False)
    device.target["ecr"][1, 2].error = 1
    found = preview("ECR", device, "all")
    assert found.rounds == (((0, 1), (2, 3)),)
    assert found.warnings == ("Left out, as the device reports them faulty: qubits 1 2.",)


@given(st.sets(st.frozensets(st.integers(0, 7), min_size=2, max_size=2), min_size=1))
def test_rounds_are_disjoint_and_few(pairs):
    groups = sorted(map(tuple, pairs))
    rounds = preview("CZ", StatevectorSampler(), groups, design="default").rounds
    assert sorted(group for each in rounds for group in each) == groups
    assert all(len({qubit for group in each for qubit in group}) == 2 * len(each) for each in rounds)
    assert len(rounds) <= max(Counter(qubit for group in groups for qubit in group).values()) + 1


@pytest.mark.parametrize(
    ("qubits", "options", "cause"),
    [
        ("0-1", {}, "must be all, or look like"),
        ([0, 1, 2, 3], {}, "For several groups"),
        ("0,1 0,1", {}, "0 1 twice"),
        ([(0, 1), (2, 9)], {}, "from 0 to 3"),
        ([], {}, "needs 2 different qubits"),
        ("0,1 1,2", {"crosstalk": True}, "share no qubit"),
    ],
)
def test_bad_qubits_are_refused(qubits, options, cause):
    with pytest.raises(InputError, match=cause):
        preview("CZ", line_device(4), qubits, **options)


@pytest.mark.parametrize("as_sampler", [False, True])
def test_each_group_gets_its_own_counts(as_sampler, tmp_path):
    noise, _ = basis_noise({"sx": 0.0, "x": 0.0}, 5)
    rates = {(4, 0): 0.16, (1, 3): 0.0}
    noise.add_quantum_error(depolarizing_error(0.16, 2), "cx", [4, 0])
    options = {"noise_model": noise, "max_parallel_threads": 1}
    device = SamplerV2(seed=0, options={"backend_options": options}) if as_sampler else AerSimulator(**options)
    qptwin.run_on_qiskit("CNOT", device, qubits=list(rates), shots=400, out=tmp_path / "chip.csv")
    results = [result for result in qptwin.fit(tmp_path / "chip.csv") if result.method == "em"]
    assert [(result.physical_qubits, result.together) for result in results] == [(group, True) for group in rates]
    for result, rate in zip(results, rates.values(), strict=True):
        found = result.process_fidelity
        assert found.unclipped == pytest.approx(1 - rate * 15 / 16, abs=3.5 * found.stderr)


@pytest.mark.parametrize(("gate", "groups"), [("SX", [[1], [2]])])
def test_a_zz_rotation_between_two_groups_is_named(run, gate, groups):
    chip = CoupledChip(4, 2.0, pair=(1, 2), after=[1, 2], needs=[1, 2])
    qptwin.run_on_qiskit(gate, chip, qubits=groups, crosstalk=True, out="pair.csv")
    first = json.loads(run("fit", "pair.csv", "--target", gate, "--json").out)["crosstalk"][0]
    term = first["terms"][0]
    assert (first["physical_qubits"], first["between"], first["significant"]) == ([1, 2], groups, True)
    assert (term["kind"], term["pauli"]) == ("hamiltonian", "ZZ")
    assert term["size"]["value"] == pytest.approx(2, abs=3.5 * term["size"]["stderr"])
    printed = run("fit", "pair.csv").out
    assert term["words"] in printed
    assert "Without a target" not in printed


def test_couplers_that_touch_get_their_runs_across_in_different_rounds():
    rounds = preview("SX", line_device(5), "all", crosstalk=True).rounds
    assert sorted(each for each in rounds if len(each[0]) == 2) == [((0, 1), (3, 4)), ((1, 2),), ((2, 3),)]
    assert sum(len(each) == 1 == len(each[0]) for each in rounds) == 5


def test_a_chips_twin_names_sentinels_for_the_qubits_that_it_has_learned():
    runs = qptwin.simulate(None, qptwin.Device(readout_10=0.03), runs=40).runs()
    twin = qptwin.Twin.train([run.replace(physical_qubits=[k % 2]) for k, run in enumerate(runs)], recipe="gaussian")
    assert preview("SX", line_device(2), "all", twin=twin, sentinels=3).circuits == 12 + 3
    with pytest.raises(InputError, match="has not learned qubit 2"):
        preview("SX", line_device(3), "all", twin=twin, sentinels=3)
    assert "not learned qubit 2" in preview("SX", line_device(3), [2], twin=twin.on(0), sentinels=3).warnings[0]
