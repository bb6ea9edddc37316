import numpy as np
import pytest
from planted import experiment, noisy_gate, turn

import qptwin
from qptwin import Channel, Counts, Dataset, Device, InputError

X90 = [turn("X", 90)]


@pytest.mark.parametrize("correction", ["split", "paper"])
def test_a_sequence_gives_what_single_fits_do(rng, correction):
    planted = [noisy_gate(rng, qubits) for qubits in (2, 1, 2, 1)]
    gates, identities = zip(*(experiment(rng, kraus, spam=0.04) for _, kraus, _ in planted), strict=True)
    targets = [Channel.from_unitary(unitary) for unitary, _, _ in planted]
    together = qptwin.fit(gates, identity=identities, target=targets, correction=correction)
    for result, gate, identity, target in zip(together, gates, identities, targets, strict=True):
        alone = qptwin.fit(gate, identity=identity, target=target, correction=correction)
        np.testing.assert_allclose(result.channel.ptm, alone.channel.ptm, atol=1e-8)
        assert vars(result.process_fidelity) == pytest.approx(vars(alone.process_fidelity), abs=1e-7)


def test_targets_in_every_form(rng, tmp_path):
    planted = [noisy_gate(rng, 1) for _ in range(2)]
    gates = [experiment(rng, kraus, shots=None)[0] for _, kraus, _ in planted]
    unitaries, truths = [p[0] for p in planted], [p[2] for p in planted]

    def found(target):
        return [result.process_fidelity.value for result in qptwin.fit(gates, target=target)]

    assert found(unitaries) == found(np.array(unitaries)) == pytest.approx(truths)
    np.save(tmp_path / "u.npy", unitaries[0])
    for one in unitaries[0], unitaries[0].tolist(), unitaries[0][None], tmp_path / "u.npy", unitaries[0].round(4):
        assert found(one)[0] == pytest.approx(truths[0], abs=1e-4)
    assert found(planted[0][1])[0] == pytest.approx(1, abs=1e-4)
    assert qptwin.fit(gates[0]).process_fidelity is None


def test_runs_pair_by_label_and_else_with_the_pool():
    data = qptwin.simulate("X90", Device(depolarizing=0.04), runs=3)
    gates, identities = data.runs("X90"), data.runs()
    shuffled = qptwin.fit(gates, identity=identities[::-1])
    for result, identity in zip(shuffled, identities, strict=True):
        np.testing.assert_allclose(result.error_matrix.ptm, qptwin.fit(identity).unconstrained.ptm)
    results = qptwin.fit(Dataset([*gates, *identities[:2]]))
    assert [(r.run, r.method, r.identity) for r in results[2:]] == [
        ("1", "std", None), ("1", "em", "own run"), ("2", "std", None), ("2", "em", "pooled (2 runs)"),
    ]  # fmt: skip


def test_one_bad_run_does_not_lose_the_others(rng):
    gates, identities = experiment(rng, X90, runs=4, spam=0.03)
    identities[1], gates[2] = gates[1], Counts(np.zeros((4, 3, 2)))
    results = qptwin.fit(gates, identity=identities, target="X90")
    assert [result.error is None for result in results] == [True, False, False, True]
    assert results[1].channel is results[1].process_fidelity is None
    assert results[1].to_dict()["warnings"] == [results[1].error]
    assert results[3].process_fidelity.value > 0.98


def test_results_print_and_display_as_text(rng):
    result = qptwin.fit(experiment(rng, X90)[0].replace(process="<b>\x1b[2J"), target="X90")
    assert "process fidelity" in repr(result)
    assert "\x1b" not in repr(result)
    assert "&lt;b&gt;" in result._repr_html_()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"target": "CZ"}, "target acts on 2"),
        ({"target": [[1, 1], [0, 1]]}, "not unitary"),
        ({"target": Channel(np.diag([1, 1, -1, 1]))}, "not completely positive"),
        ({"target": np.eye(2)[None] / 2}, "preserve the trace"),
        ({"target": ["X", "Y"]}, "2 targets"),
        ({"identity": Counts(np.ones((16, 9, 4)))}, "has 2"),
        ({"identity": np.ones((4, 3, 2))}, "must be Counts"),
        ({"identity": []}, "empty"),
        ({"identity": "idle"}, "process name"),
        ({"correction": "both"}, "split, paper"),
        ({"estimator": "best"}, "lstsq"),
        ({"prep_share": float("nan")}, "0 to 1"),
        ({"seed": -1}, "seed"),
        ({"twin": 3}, "Twin"),
        ({"out": "folder"}, "for files"),
    ],
)
def test_bad_arguments_are_refused(rng, options, cause):
    with pytest.raises(InputError, match=cause):
        qptwin.fit(experiment(rng, X90)[0], **options)


@pytest.mark.parametrize("gate", ["X90", "CNOT"])
def test_a_plan_gives_the_error_bar_it_promises(gate):
    device = Device(readout_01=0.01, readout_10=0.04)
    plan = qptwin.plan(gate, 0.003, device=device, infidelity=0.0)
    data = qptwin.simulate(gate, device, shots=plan.shots, runs=500)
    results = qptwin.fit(data.runs(gate), identity=data.runs(), estimator="linear")
    assert np.std([result.process_fidelity.unclipped for result in results]) == pytest.approx(0.003, rel=0.1)
    assert plan.twin_shots < 0.6 * plan.shots
    assert plan.twin_circuits * 2 == plan.circuits
