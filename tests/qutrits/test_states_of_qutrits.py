import json

import numpy as np
import pytest
from random_qutrits import Lab
from scipy.stats import unitary_group

import qptwin
from qptwin import Design


@pytest.mark.parametrize("sites", [1, 2])
def test_a_state_is_corrected_too(rng, sites):
    lab, d = Lab(rng, sites), 3**sites
    ket = unitary_group.rvs(d, random_state=rng)[0]
    state = 0.95 * np.outer(ket, ket.conj()) + 0.05 * np.eye(d) / d
    table = rng.multinomial(10**6, np.einsum("moij,ji->mo", lab.effects, state).real)
    counts = qptwin.Counts(table, Design.of_state(sites, levels=3))
    result = qptwin.state(counts, identity=lab.counts(None, 10**6), target=ket)
    assert result.state_fidelity.value == pytest.approx(0.95 + 0.05 / d, abs=0.006)
    assert np.abs(result.density_matrix - state).max() < 0.02
    assert qptwin.state(counts, target=ket).state_fidelity.value < 0.93


def test_the_command_takes_qutrits(rng, run):
    lab, ket = Lab(rng, 2), np.eye(9)[[0, 4, 8]].sum(axis=0) / np.sqrt(3)
    table = rng.multinomial(10**6, (ket @ lab.effects @ ket).real)
    counts = qptwin.Counts(table, Design.of_state(2, levels=3), process="pair")
    qptwin.write("pair.csv", [counts, lab.counts(None, 10**6).replace(process="identity")])
    printed = run("state", "pair.csv", "--levels", 3, "--target", "Bell", "--json", "--save", "pair.qpt").out
    entry = json.loads(printed)["results"][-1]
    assert entry["state_fidelity"]["value"] == pytest.approx(2 / 3, abs=0.015)
    assert entry["negativity"]["value"] == pytest.approx(1, abs=0.03)
    assert qptwin.load_results("pair.qpt")[-1].to_dict() == entry
    text = run("state", "pair.csv", "--levels", 3, "--target", "Bell", "--details").out
    assert "2 qutrits" in text and "--thermal" not in text


@pytest.mark.parametrize("sites", [1, 2])
def test_the_detector_of_qutrits_is_their_confusion_matrix(rng, run, sites):
    lab = Lab(rng, sites)
    qptwin.write("identity.csv", lab.counts(None, 10**6).replace(process="identity"))
    [detector] = qptwin.detector("identity.csv", levels=3)
    np.testing.assert_allclose(detector.assignment_matrix, np.einsum("onn->no", lab.effects[0]).real, atol=0.008)
    assert str(detector.assignment_fidelity) in run("detector", "identity.csv", "--levels", 3).out
    assert "no --thermal" in run("detector", "identity.csv", "--levels", 3, "--thermal", 0.01).err
