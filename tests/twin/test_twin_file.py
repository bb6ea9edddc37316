import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from drifting import model_of

import qptwin
from qptwin import Design, InputError, Twin
from qptwin.twin import layers

DATA = Path(__file__).parents[1] / "data"


def rewritten(source, path, name, array):
    """A copy of a twin file with one array replaced, or left out for None."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(path, "w") as new:
        for member in set(old.namelist()) - {f"{name}.npy"}:
            new.writestr(member, old.read(member))
        if array is not None:
            np.save(stream := io.BytesIO(), array)
            new.writestr(f"{name}.npy", stream.getvalue())
    return path


def calibrated_twin(path):
    usual = Design.default(1)
    runs = qptwin.simulate(None, runs=20, design=Design.calibrated(usual.states, usual.effects))
    Twin.train(runs, recipe="gaussian").save(path)
    return path


@pytest.mark.parametrize("file", [*sorted(path.name for path in DATA.glob("twin-*.twin")), "calibrated"])
def test_every_array_of_a_wrong_shape_or_type_is_refused(file, tmp_path):
    source = calibrated_twin(tmp_path / file) if file == "calibrated" else DATA / file
    Twin.load(source)
    with np.load(source) as archive:
        arrays = {name: archive[name] for name in archive.files if name != "header.json"}
    for name, array in arrays.items():
        wrong = [array[None], array.sum(axis=0), array.astype(complex)]
        for axis in range(array.ndim):
            wrong.append(np.pad(array, [(0, int(k == axis)) for k in range(array.ndim)]))
            wrong += [np.delete(array, 0, axis)] if array.shape[axis] else []
        wrong += [array * np.nan] if array.size else []
        for changed in wrong + [None] * (name != "shots"):
            with pytest.raises(InputError, match="damaged"):
                Twin.load(rewritten(source, tmp_path / "changed", name, changed))


def test_format_2_keeps_its_times_and_qubits():
    twin, gate = Twin.load(DATA / "twin-2-gaussian.twin"), qptwin.read(DATA / "counts-1.csv")["X90"]
    assert (twin.training.runs, twin.training.chosen, model_of(twin).physical_qubits) == (40, "gaussian", (3,))
    result = qptwin.fit(gate.replace(time=1.8e9 + 6300), twin=twin)
    assert result.identity == "twin and runs nearby"
    assert result.error_matrix.chi[0, 0].real == pytest.approx(0.93698, abs=2e-4)


@pytest.mark.parametrize(
    "changes",
    [
        {"jump_rate": 0},
        {"jump_rate": None},
        {"history": None},
        {"history": {"times": [1], "fingerprints": ["a"]}},
        {"history": {"times": ["soon"] * 40, "fingerprints": ["a"] * 40}},
        {"history": {"times": list(range(40, 0, -1)), "fingerprints": ["a"] * 40}},
        {"physical_qubits": [3, 4]},
        {"unseen": 1},
        {"format": 1},
    ],
    ids=lambda changes: str(changes)[:30],
)
def test_a_wrong_header_is_refused(changes, tmp_path):
    with zipfile.ZipFile(DATA / "twin-2-gaussian.twin") as old, zipfile.ZipFile(tmp_path / "twin", "w") as new:
        for name in old.namelist():
            data = old.read(name)
            new.writestr(name, json.dumps(json.loads(data) | changes) if name == "header.json" else data)
    with pytest.raises(InputError, match="damaged"):
        Twin.load(tmp_path / "twin")


def test_refusing_a_twin_imports_no_jax(tmp_path):
    rewritten(DATA / "twin-1-default.twin", tmp_path / "twin", "weights/2", np.zeros((48, 47)))
    code = "import sys, qptwin\ntry: qptwin.Twin.load('twin')\nexcept ValueError as e: print(e, 'jax' in sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert printed.endswith("weights/2 has the shape (48, 47), not (48, 48). False\n")


def test_the_listed_shapes_make_networks_that_give_back_their_input(rng):
    from qptwin.twin.networks import PaperNetwork, ScoreNetwork

    def passed(kind, shapes, example):
        network = kind(layers.draw_weights(shapes, np.zeros(shapes[-1]), rng))
        return network.decode(network.latents(example[None])[0]).shape[1:], network.latents(example[None]).shape[-1]

    for modes in 1, 5, 16, 241:
        inputs, latents = layers.score_inputs(modes), layers.score_latents(modes)
        assert passed(ScoreNetwork, layers.score_shapes(modes), np.ones((3, inputs))) == ((inputs,), latents)
    for size in 4, 16, 64:
        assert passed(PaperNetwork, layers.paper_shapes(size), np.ones((2, size, size))) == ((2, size, size), 2)
