import json
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from drifting import MINUTE, STABLE, identities, only, trained

import qptwin
from qptwin import InputError, Twin

DATA = Path(__file__).parents[1] / "data"
DEVICES = {(7,): STABLE.replace(readout_10=0.1), (2,): STABLE, (2, 7): STABLE}


def runs_on(group, count, seed, start=0, gate=None, **changes):
    options = {"runs": count, "seed": seed + sum(group), "interval": MINUTE, "start": 1.8e9 + start * MINUTE}
    data = qptwin.simulate(gate, DEVICES[group].replace(**changes), design=qptwin.Design.default(len(group)), **options)
    return [run.replace(physical_qubits=group, run=str(start + int(run.run))) for run in data]


@cache
def history():
    return [run for group in DEVICES for run in runs_on(group, 24, 0)]


@cache
def chip():
    return Twin.train(history())


def test_each_group_gets_the_twin_that_it_would_get_alone(tmp_path):
    chip().save(tmp_path / "chip")
    loaded = Twin.load(tmp_path / "chip")
    assert loaded.groups == ((2,), (7,), (2, 7))
    for group in DEVICES:
        alone = Twin.train([run for run in history() if run.physical_qubits == group])
        assert loaded.on(*group).training == alone.training
        data = qptwin.Dataset(runs_on(group, 1, 50, 30, "CZ" if len(group) == 2 else "X90"))
        ours, theirs = (qptwin.fit(data, twin=twin, estimator="linear")[-1] for twin in (loaded, alone))
        assert (ours.method, ours.process_fidelity) == ("ml", theirs.process_fidelity)


def test_the_commands_say_which_qubit_moved_and_when(run):
    qptwin.write("old.csv", history())
    later = runs_on((2,), 8, 20, 30, "X90") + runs_on((7,), 3, 20, 30, "X90")
    later += runs_on((7,), 5, 40, 33, "X90", readout_01=0.04)
    qptwin.write("new.csv", later + [each.replace(physical_qubits=[9]) for each in later[:2]])
    assert "a twin for 3 qubits and couplers" in run("train", "old.csv", "--out", "twin").out
    entry = json.loads(run("check", "new.csv", "--twin", "twin", "--json").out)
    assert [(each["qubits"], each["drifted"]) for each in entry["groups"]] == [([2], False), ([7], True)]
    [moved], first = entry["change"]["moved"], entry["runs"][entry["change"]["index"]]
    assert (first["qubits"], first["time"], moved["qubit"]) == ([7], 1.8e9 + 33 * MINUTE, 7)
    assert moved["size"] == pytest.approx(0.03, abs=0.004)
    said = run("check", "new.csv", "--twin", "twin").out
    assert "Qubit 7: drifted. The change began at run" in said and "not learned them: qubit 9" in said


def test_the_picture_marks_the_change_in_its_qubits_row():
    runs = runs_on((2,), 8, 20, 30) + runs_on((7,), 3, 20, 30) + runs_on((7,), 5, 40, 33, readout_01=0.04)
    axes = qptwin.plot_drift(chip().check(runs)).axes[0]
    np.testing.assert_allclose(axes.images[0].get_array(), [[0] * 8, [0] * 3 + [3] * 5], atol=0.8)
    assert axes.lines[-1].get_xydata().tolist() == [[2.5, 0.5], [2.5, 1.5]]
    one_day = qptwin.plot_drift(chip().check([each.replace(time=1.9e9) for each in runs])).axes[0]
    np.testing.assert_allclose(one_day.images[0].get_array(), axes.images[0].get_array())


def test_a_group_that_cannot_be_learned_spoils_no_other():
    dead = [each.replace(physical_qubits=[9]) for each in history()[:5]]
    twin = Twin.train(history()[:48] + dead)
    assert twin.groups == ((2,), (7,))
    assert "qubit 9. A twin needs at least 20" in twin.warnings[0]
    assert twin.sentinels(5)[:2] == twin.sentinels(2) and len(set(twin.sentinels(12))) == 12
    gate = runs_on((2,), 1, 0, gate="X90")[-1]
    results = qptwin.fit([gate, *(gate.replace(physical_qubits=each) for each in ([9], None))], twin=twin)
    assert results[0].error is None
    assert "not learned qubit 9" in results[1].error and "names no physical qubits" in results[2].error


def test_an_update_adds_runs_and_groups():
    newcomer = [each.replace(physical_qubits=[9]) for each in history()[:20]]
    twin = chip().update(runs_on((7,), 3, 20, 30) + newcomer)
    assert [twin.on(*group).training.runs for group in twin.groups] == [24, 27, 20, 24]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: chip().sample(1), r"twin\.on\(2\)"),
        (lambda: chip().sentinels(4), "different designs"),
        (lambda: chip().on(7, 2), "not learned qubits 7 2"),
        (lambda: chip().check(identities(STABLE, 1, 1, 0)), "names no physical qubits"),
        (lambda: chip().check(history()[0].replace(physical_qubits=[9])), "not learned qubit 9"),
        (lambda: chip().update(history()), "already has all"),
        (lambda: trained(STABLE, 1).update(history()[:48]), "on other qubits"),
        (lambda: trained(STABLE, 1).check(history()[:48]), "on other qubits"),
        (lambda: Twin.train(history()[::5]), "at least 20"),
    ],
)
def test_what_a_chip_cannot_do_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_format_3_keeps_its_members_and_refuses_a_wrong_list(tmp_path):
    twin = Twin.load(DATA / "chip-3.twin")
    # Qubit 7 reads 0 for 1 more often by 0.06, which costs χ₀₀ three quarters of that.
    assert twin.on(2).training.twin_mean - twin.on(7).training.twin_mean == pytest.approx(0.045, abs=0.004)
    with zipfile.ZipFile(DATA / "chip-3.twin") as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    header = json.loads(files["header.json"])
    first, second = header["members"]
    for members in [], [first], [first, first], [first, second, first], [first, None], 5:
        with zipfile.ZipFile(tmp_path / "twin", "w") as archive:
            for name, data in (files | {"header.json": json.dumps(header | {"members": members})}).items():
                archive.writestr(name, data)
        with pytest.raises(InputError, match="damaged"):
            Twin.load(tmp_path / "twin")


def test_advice_stays_within_the_times_that_the_runs_show(rng):
    leaps = [identities(STABLE.replace(readout_10=rng.uniform(0.03, 0.1)), 1, 1, k)[0] for k in range(30)]
    restless = Twin.train([run.replace(time=600.0 * k) for k, run in enumerate(leaps)])
    assert "with every gate: the SPAM changes within 10 min" in " ".join(restless.advice)
    assert "In the 23 min that the training runs span" in chip().on(2).advice[-1]


def test_a_real_chip_shows_its_recalibration_and_sentinels_follow_it(reference_data, rng):
    runs = sorted(qptwin.read(reference_data / "ibm-series/perth.csv"), key=lambda run: run.time)
    runs = [run for run in runs if run.physical_qubits in ((0,), (6,))]
    twin, later = Twin.train(runs[:80]), runs[80:]
    moved, steady = twin.check(later).groups.values()
    assert "2022-11-12" in str(moved.change) and moved.drifted and not steady.drifted
    assert steady.recalibrate_every == 0
    gates = later[-28:]
    halves = [rng.hypergeometric(run.array[..., 0], run.array[..., 1], 4096) for run in gates]
    halves = [np.stack([zeros, 4096 - zeros], axis=-1) for zeros in halves]
    own = [run.replace(array=run.array - half) for run, half in zip(gates, halves, strict=True)]
    few = [only(run, twin.on(*run.physical_qubits).sentinels(5)) for run in own]
    gates = [run.replace(array=half) for run, half in zip(gates, halves, strict=True)]
    results = qptwin.fit(gates, identity=few, twin=twin, estimator="linear")
    errors = np.array([result.process_fidelity.unclipped - 1 for result in results])
    assert np.sqrt(np.mean(errors**2)) < 0.005


def test_a_plan_for_a_chip_serves_its_hardest_group(run):
    whole, low, high = (qptwin.plan("X90", 0.004, twin=twin) for twin in (chip(), chip().on(2), chip().on(7)))
    assert low.shots < high.shots == whole.shots
    assert low.twin_shots < whole.twin_shots == pytest.approx(high.twin_shots, rel=0.05)
    assert (
        "needs 3 sentinels"
        in run("plan", "X90", "--twin", DATA / "chip-3.twin", "--sentinels", 3, "--stderr", 0.004).out
    )


def test_the_groups_of_a_chip_share_one_chance_of_a_false_alarm(monkeypatch):
    runs = [each for group in DEVICES for each in runs_on(group, 1, 20, 30)]
    for p_value, drifted in (5e-4, False), (3e-4, True):
        monkeypatch.setattr("qptwin.twin.sensor.Sensor.drift_p_value", lambda *_, p_value=p_value: p_value)
        check = chip().check(runs)
        assert check.drifted == check.groups[2,].drifted == (check.drift_p_value < 1e-3) == drifted
        assert chip().on(7).check(runs[0]).drifted


def test_circuits_are_written_only_for_qubits_that_the_twin_can_correct(tmp_path):
    for twin, qubits, cause in (chip(), None, "--qubits"), (chip(), [9], "qubit 9"), (chip().on(2), [7], "qubit 7"):
        with pytest.raises(InputError, match=cause):
            qptwin.write_circuits("X90", tmp_path, twin=twin, sentinels=3, qubits=qubits)
    assert qptwin.write_circuits("X90", tmp_path, twin=chip(), sentinels=3, qubits=[7], qasm=False) == 15


@pytest.mark.parametrize(("gate", "groups"), [("X90", [(2,), (7,)]), ("CZ", [(2, 7)])])
def test_a_chips_twin_simulates_each_group_of_the_gates_size(run, gate, groups):
    chip().save("twin")
    assert run("simulate", gate, "--twin", "twin", "--sentinels", 5, "--readout-10", 0.04, "--out", "a.csv").status == 0
    data = qptwin.read("a.csv")
    assert [(each.physical_qubits, each.measured.sum()) for each in data.runs()] == [(group, 5) for group in groups]
    assert len({each.array.tobytes() for each in data.runs(gate)}) == len(groups)
    results = [each for each in qptwin.fit(data, twin=chip(), estimator="linear") if each.method == "ml"]
    assert [(each.physical_qubits, each.error) for each in results] == [(group, None) for group in groups]


def test_a_twin_knows_its_own_training_runs(run):
    chip().save("twin")
    qptwin.write("old.csv", history())
    assert "the twin's own training runs" in " ".join(run("check", "old.csv", "--twin", "twin").out.split())
    old, new = history()[:24], runs_on((7,), 3, 20, 30)
    glitch = runs_on((7,), 1, 20, 40, glitches=1)
    for runs, words in (old + glitch, "own training runs"), (old + new, "trained on 24 of them"), (new, "of drift."):
        check = chip().on(7).check(runs)
        assert [each.is_training_run for each in check.runs] == [each in old for each in runs]
        assert words in check.summary()[0]
