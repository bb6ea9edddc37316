from pathlib import Path

import numpy as np
import pytest
from drifting import MINUTE, SLOW, STABLE, WANDERING, fitted, gate, identities, model_of, only, scores, trained

import qptwin
from qptwin import InputError, Twin

DATA = Path(__file__).parents[1] / "data"


def covariance(twin):
    modes = model_of(twin).modes.reshape(len(model_of(twin).modes), -1) * model_of(twin).spreads[:, None]
    return modes.T @ modes


def test_updates_give_the_twin_of_all_the_runs(tmp_path):
    runs, whole = identities(WANDERING, 2, 300, 0), trained(WANDERING, 2)
    Twin.train(runs[:60], recipe="gaussian").save(tmp_path / "twin")
    twin = Twin.load(tmp_path / "twin").update(runs[60:200]).update(runs[150:])
    assert (twin.training.runs, twin.training.screened_out) == (300, ())
    np.testing.assert_allclose(model_of(twin).mean, model_of(whole).mean, atol=1e-12)
    assert np.linalg.norm(covariance(twin) - covariance(whole)) < 0.02 * np.linalg.norm(covariance(whole))
    assert model_of(twin).excess == pytest.approx(model_of(whole).excess, abs=0.02)


def test_an_update_learns_a_new_kind_of_drift_and_its_speed():
    later = identities(SLOW, 1, 150, 1, interval=MINUTE)
    old = trained(STABLE, 1)
    new = old.update(later)
    assert old.check(later).drifted
    assert old.training.runs == 300
    assert not new.check(identities(SLOW, 1, 100, 2)).drifted
    assert new.training.correlation_times[0] > 5 * MINUTE


def test_a_clock_that_starts_again_does_not_mix_the_runs():
    twin = trained(SLOW, 1, MINUTE).update(identities(SLOW, 1, 100, 1, interval=MINUTE))
    assert np.isnan(model_of(twin).history.times).tolist() == [True] * 300 + [False] * 100


def test_a_twin_of_format_1_takes_sentinels_and_new_runs():
    old = Twin.load(DATA / "twin-1-default.twin")
    data, rng = qptwin.read(DATA / "counts-1.csv"), np.random.default_rng(0)
    result = qptwin.fit(data["X90"], identity=only(data["identity"], old.sentinels(4)), twin=old)
    whole = qptwin.fit(data["X90"], identity=data["identity"]).process_fidelity
    assert result.identity == "twin and 4 sentinels"
    assert result.process_fidelity.unclipped == pytest.approx(whole.unclipped, abs=2 * whole.stderr)

    model = model_of(old)
    tables = model.table(model.draws[100:140])
    new = old.update([qptwin.Counts(rng.multinomial(model.shots.round().astype(int), table)) for table in tables])
    assert new.training.runs == 80
    assert new.training.twin_mean == pytest.approx(old.training.twin_mean, abs=old.training.data_spread / 3)
    assert new.training.data_spread == pytest.approx(old.training.data_spread, rel=0.25)


def test_a_twin_of_matrices_takes_more_matrices():
    chis = np.array([result.channel.chi for result in qptwin.fit(identities(SLOW, 1, 100, 0), estimator="linear")])
    whole, twin = Twin.train(chis, recipe="gaussian"), Twin.train(chis[:40], recipe="gaussian").update(chis[40:])
    np.testing.assert_allclose(covariance(twin), covariance(whole), atol=1e-9)


def test_the_command_updates_a_stored_twin(run):
    trained(WANDERING, 1).save("old.twin")
    runs = identities(WANDERING, 1, 12, 1)
    qptwin.write("new.csv", runs[:10] + [only(each, [("I", "I")]) for each in runs[10:]])
    assert "310; 2 more hold only sentinels" in run("train", "new.csv", "--update", "old.twin", "--out", "new.twin").out
    gates = qptwin.simulate(gate(1)[1], WANDERING, runs=40, seed=2)
    assert scores(fitted(gates.runs("gate"), identity=gates.runs(), twin="new.twin"))[2] >= 0.85
    assert "already has all" in run("train", "new.csv", "--update", "new.twin", "--out", "third.twin").err
    assert run("train", "new.csv", "--update", "old.twin", "--out", "old.twin").status == 2


@pytest.mark.parametrize(
    ("runs", "cause"),
    [
        (identities(STABLE, 1, 2, 1, sentinels=[("I", "I")]), "not sentinels"),
        (identities(STABLE, 1, 2, 1, shots=None), "need shot numbers"),
        (identities(STABLE, 2, 2, 1), "twin is for 1"),
        ([], "No run"),
    ],
)
def test_runs_that_cannot_teach_are_refused(runs, cause):
    with pytest.raises(InputError, match=cause):
        trained(STABLE, 1).update(runs)


def test_the_papers_recipe_cannot_be_updated():
    with pytest.raises(InputError, match="Train a new one"):
        Twin.load(DATA / "twin-1-paper.twin").update(identities(STABLE, 1, 2, 1))
