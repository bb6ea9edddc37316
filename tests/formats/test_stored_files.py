"""Every released format stays readable. The files in tests/data are never regenerated."""

import json
from pathlib import Path

import numpy as np
import pytest
from planted import experiment, noisy_gate, probes

import qptwin
from qptwin import Counts, Design, InputError, Twin
from qptwin._files import atomic_writer

DATA = Path(__file__).parents[1] / "data"
EXPECTED = json.loads((DATA / "expected-1.json").read_text())


def test_counts_format_1():
    assert [counts.array.ravel().tolist() for counts in qptwin.read(DATA / "counts-1.csv")] == EXPECTED["counts"]


@pytest.mark.parametrize(("name", "words"), [("results-4.qpt", "holds results"), ("chip-3.twin", "holds a twin")])
def test_other_stored_files_are_not_taken_for_counts(name, words):
    for read in qptwin.read, qptwin.gst, qptwin.from_dicts, qptwin.from_qiskit_records, qptwin.from_iq:
        with pytest.raises(InputError, match=words):
            read(DATA / name)


def test_counts_format_2():
    runs = list(qptwin.read(DATA / "counts-2.csv"))
    assert [(run.process, run.physical_qubits, run.together, run.time, run.sweep) for run in runs] == [
        ("identity", (3,), False, 1.7e9, None),
        ("rx", (3,), False, 1.7e9 + 60, ("theta", 60)),
        ("identity", (4,), True, None, None),
    ]
    assert [run.array[..., 1].sum() for run in runs] == [5035, 4831, 5053]
    assert runs[1].lost.ravel().tolist() == list(range(12))


def test_counts_format_3():
    measure, plus = qptwin.read(DATA / "counts-3.csv")
    assert {label: part[:, 0].tolist() for label, part in measure.mid.items()} == {
        "0": [[970, 8], [21, 4]],
        "1": [[9, 13], [45, 930]],
    }
    assert (plus.is_state, plus.design.meas, plus.array[0, :, 0].tolist()) == (
        True,
        ("I", "X90", "mY90"),
        [507, 488, 981],
    )


@pytest.mark.parametrize("recipe", ["default", "paper"])
def test_twin_format_1(recipe):
    twin, expected = Twin.load(DATA / f"twin-1-{recipe}.twin"), EXPECTED[recipe]
    assert (twin.training.recipe, twin.training.runs) == (recipe, 40)
    np.testing.assert_allclose(twin.sample(1, seed=3)[0].ptm, expected["sample"], atol=1e-5)
    result = qptwin.fit(qptwin.read(DATA / "counts-1.csv")["X90"], twin=twin)
    assert result.process_fidelity.unclipped == pytest.approx(expected["process_fidelity"], abs=1e-4)


def test_results_format_1():
    results = qptwin.load_results(DATA / "results-1.qpt")
    for result, expected in zip(results, EXPECTED["results"], strict=True):
        entry = result.to_dict()
        assert {key: entry[key] for key in expected} == expected
    assert qptwin.diagnose(results[1], diamond=False).spam[0].asymmetry.value > 0


def test_every_kind_of_result_loads_whole(rng, tmp_path):
    unitary, kraus, _ = noisy_gate(rng, 2)
    gates, identities = experiment(rng, kraus, runs=2, spam=0.03)
    one = qptwin.read(DATA / "counts-1.csv")
    results = [
        *qptwin.fit(gates, identity=[identities[0], gates[0]], target=unitary),
        qptwin.fit(gates[0].replace(design=Design.calibrated(*probes(Design.default(2), spam=0.03))), target=kraus),
        qptwin.fit(Counts(gates[0].frequencies, circuits=np.full((16, 9), "a"), leaked=0.1)),
        qptwin.fit(one["X90"], twin=DATA / "twin-1-default.twin", correction="paper", estimator="mle"),
    ]
    qptwin.save_results(tmp_path / "all.qpt", results)
    for loaded, result in zip(qptwin.load_results(tmp_path / "all.qpt"), results, strict=True):
        assert (loaded.to_dict(), loaded.settings, loaded.error) == (result.to_dict(), result.settings, result.error)
        for name in "chi_stderr", "states", "effects", "fidelity_samples":
            np.testing.assert_array_equal(getattr(loaded, name), getattr(result, name))
        if result.error is None:
            assert repr(qptwin.diagnose(loaded, diamond=False)) == repr(qptwin.diagnose(result, diamond=False))
    with pytest.raises(InputError, match="'qptwin results' file"):
        Twin.load(tmp_path / "all.qpt")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "kept"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_writer(path) as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
