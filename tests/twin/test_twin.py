import json
import subprocess
import sys
import zipfile
from functools import cache
from itertools import product

import numpy as np
import pytest
from drifting import model_of

import qptwin
from qptwin import Channel, Design, Device, InputError, Twin

STABLE = Device(
    thermal=0.01, readout_01=0.01, readout_10=0.03, readout_correlation=0.01, gate_fidelity=0.98, pulse_fidelity=0.99
)
DEVICES = {
    "stable": STABLE,
    "glitchy": STABLE.replace(glitches=0.2),
    "smooth": STABLE.replace(drift=0.03),
    "jump": STABLE.replace(drift=0.03, drift_kind="jump", drift_period=8),
}


def identities(device, qubits, runs, seed, **options):
    return qptwin.simulate(None, device, runs=runs, design=Design.default(qubits), seed=seed, **options).runs()


@cache
def trained(name, qubits, recipe="default"):
    return Twin.train(identities(DEVICES[name], qubits, 400, seed=1), recipe=recipe)


def test_the_network_finds_two_levels_where_a_gaussian_cannot():
    def between(recipe):
        values = np.array([sample.chi[0, 0].real for sample in trained("jump", 1, recipe).sample(500)])
        return np.mean(np.abs(values - values.mean()) < 0.5 * values.std())

    assert between("default") < 0.05 < 0.3 < between("gaussian")


def test_fidelity_samples_are_those_of_the_twins_error_matrices():
    from scipy.linalg import fractional_matrix_power

    twin, gate = trained("smooth", 2), qptwin.simulate("CNOT", STABLE, shots=None)["CNOT"]
    raw, model = qptwin.fit(gate).unconstrained.ptm, model_of(twin)
    roots = [fractional_matrix_power(error, -0.5).real for error in model.error_matrices(model.draws[:20])]
    expected = [np.vdot(Channel.from_gate("CNOT").ptm, root @ raw @ root) / 16 for root in roots]
    np.testing.assert_allclose(qptwin.fit(gate, twin=twin).fidelity_samples[:20], expected, atol=1e-4)


def test_screening_names_exactly_the_glitches():
    exact = identities(DEVICES["glitchy"], 1, 400, seed=1, shots=None)
    normal = identities(STABLE, 1, 1, seed=1, shots=None)[0].array
    assert set(trained("glitchy", 1).training.screened_out) == {
        r.run for r in exact if not np.allclose(r.array, normal)
    }
    assert trained("jump", 1).training.screened_out == ()


def test_a_glitch_in_the_fresh_run_is_ignored_with_a_warning():
    data, twin = qptwin.simulate("X90", STABLE.replace(glitches=1)), trained("stable", 1)
    result = qptwin.fit(data["X90"], twin=twin, identity=data["identity"])
    assert result.identity == "twin"
    assert "ignored as a glitch" in result.warnings[0]
    assert result.process_fidelity == qptwin.fit(data["X90"], twin=twin).process_fidelity


def test_a_small_lasting_shift_is_drift_and_stray_glitches_are_not():
    twin = trained("stable", 2)
    shifted = twin.check(identities(STABLE.replace(readout_10=0.0315), 2, 40, seed=5))
    assert shifted.drifted
    assert np.mean([run.anomalous for run in shifted.runs]) < 0.5
    assert not twin.check(identities(STABLE.replace(glitches=0.1), 2, 40, seed=5)).drifted


@pytest.mark.parametrize("shots", [500, 200_000])
def test_runs_with_other_shots_raise_no_false_alarms(shots):
    check = trained("stable", 2).check(identities(STABLE, 2, 300, seed=6, shots=shots))
    assert np.mean([run.anomalous for run in check.runs]) <= 0.01


@pytest.mark.parametrize(("qubits", "rounds"), [(1, 3)])
def test_the_papers_recipe_gives_cptp_samples_near_the_data(qubits, rounds, monkeypatch):
    monkeypatch.setattr("qptwin.twin.training._MOST_ROUNDS", rounds)
    twin = Twin.train(identities(Device.paper(0.05), qubits, 24, seed=1), recipe="paper")
    samples = twin.sample(5)
    assert all(sample.is_cptp(tolerance=1e-9) for sample in samples)
    assert np.mean([sample.chi[0, 0].real for sample in samples]) == pytest.approx(twin.training.data_mean, abs=0.004)


def test_the_papers_layers_are_equinoxs_convolutions(rng):
    import equinox as eqx
    import jax

    from qptwin.twin import networks

    image = rng.standard_normal((2, 4, 4), np.float32)
    for kind, apply in (eqx.nn.Conv2d, networks.convolve), (eqx.nn.ConvTranspose2d, networks.deconvolve):
        shapes = eqx.filter_eval_shape(kind, 2, 16, 2, 2, key=jax.eval_shape(jax.random.key, 0))
        layer = jax.tree.map(lambda leaf: rng.standard_normal(leaf.shape, np.float32), shapes)
        np.testing.assert_allclose(
            apply(image[None], layer.weight, layer.bias)[0], eqx.filter_jit(layer)(image), atol=1e-5
        )


@pytest.mark.parametrize(
    ("source", "correction"),
    [*product(["matrices", "six-state", "intensities"], ["split", "paper"]), ("three qubits", "split")],
)
def test_twins_of_other_inputs_correct_a_gate(source, correction):
    gate = "CCZ" if source == "three qubits" else "X90"
    design = Design.default(3) if gate == "CCZ" else Design.six_state(1) if source == "six-state" else Design.default(1)
    runs = qptwin.simulate(None, STABLE, runs=30, design=design, seed=1).runs()
    if source == "matrices":
        runs = np.array([result.channel.chi for result in qptwin.fit(runs, estimator="linear")])
    twin = Twin.train([run.replace(intensities=True) for run in runs] if source == "intensities" else runs)
    data = qptwin.simulate(gate, STABLE, seed=2)
    alone, both = (
        qptwin.fit(data[gate], twin=twin, identity=i, correction=correction) for i in (None, data["identity"])
    )
    expected = qptwin.fit(data[gate], identity=data["identity"], correction=correction).process_fidelity
    for result in alone, both:
        assert result.process_fidelity.value == pytest.approx(expected.value, abs=3 * expected.stderr + 1e-3)
        assert result.process_fidelity.stderr > 0
    assert both.identity == "twin and own run"
    assert gate == "CCZ" or len(alone.fidelity_samples) >= 100


def test_training_is_seeded_and_a_saved_twin_is_the_same(tmp_path, monkeypatch):
    twin = trained("jump", 1)
    monkeypatch.setattr("qptwin.twin.training._MOST_ROUNDS", 2)
    runs = identities(DEVICES["smooth"], 1, 60, seed=1)
    for name, seed in ("a", 5), ("b", 5), ("c", 6):
        Twin.train(runs, recipe="network", seed=seed).save(tmp_path / name)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes() != (tmp_path / "c").read_bytes()
    twin.save(tmp_path / "twin")
    loaded = Twin.load(tmp_path / "twin")
    assert (loaded.training, loaded.design, loaded.check(runs)) == (twin.training, twin.design, twin.check(runs))
    np.testing.assert_array_equal(loaded.sample(2, seed=1)[1].ptm, twin.sample(2, seed=1)[1].ptm)


def test_fitting_and_training_on_few_runs_import_no_jax(tmp_path):
    trained("jump", 1).save(tmp_path / "twin")
    qptwin.write(tmp_path / "x.csv", qptwin.simulate("X90", STABLE))
    code = (
        "import sys, qptwin.cli; qptwin.Twin.train(qptwin.simulate(None, qptwin.Device(drift=0.03), runs=40));"
        "qptwin.cli.main(['fit', 'x.csv', '--twin', 'twin']); print('jax' in sys.modules)"
    )
    printed = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout
    assert "ML-QPT" in printed
    assert printed.endswith("False\n")


def test_damaged_twin_files_get_a_clear_error(tmp_path, rng):
    path = tmp_path / "twin"
    trained("stable", 1).save(path)
    whole = path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    np.save(tmp_path / "objects.npy", np.array([print], dtype=object))
    newer = json.dumps(json.loads(members["header.json"]) | {"format": 4})
    for changes, cause in (
        ({"header.json": newer}, "newer qptwin"),
        ({"header.json": "[]"}, "damaged"),
        ({"mean.npy": (tmp_path / "objects.npy").read_bytes()}, "not numbers"),
        ({"draws.npy": members["mean.npy"]}, "do not fit together"),
    ):
        with zipfile.ZipFile(path, "w") as archive:
            for name, data in (members | changes).items():
                archive.writestr(name, data)
        with pytest.raises(InputError, match=cause):
            Twin.load(path)
    middle = len(whole) // 2
    for data in whole[:middle], rng.bytes(100), whole[:middle] + rng.bytes(200) + whole[middle + 200 :]:
        path.write_bytes(data)
        with pytest.raises(InputError, match="damaged"):
            Twin.load(path)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Twin.train(identities(STABLE, 1, 12, 0)), "at least 20.*take 8 more"),
        (lambda: Twin.train(qptwin.simulate("X90", runs=30).runs("X90")), "after 30 were screened out"),
        (lambda: Twin.train(identities(Device(), 4, 1, 0)), "1 to 3 qubits"),
        (lambda: Twin.train(np.array([np.eye(4)] * 30)), "not χ matrices"),
        (lambda: Twin.train("runs.csv"), "qptwin.read"),
        (lambda: Twin.train([], recipe="big"), "default, paper"),
        (lambda: qptwin.fit(qptwin.simulate("CZ")["CZ"], twin=trained("stable", 1)), "twin is for 1"),
        (
            lambda: trained("stable", 1).check(qptwin.simulate(None, design=Design.six_state(1))),
            'without the pulses "X90"',
        ),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
