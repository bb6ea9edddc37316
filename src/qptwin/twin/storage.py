"""The twin file."""

from dataclasses import asdict
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import check_choice, check_integer, quoted
from qptwin._files import PathLike, open_archive, save_archive
from qptwin.experiment.design import Design, design_of_vectors, shared_design
from qptwin.solvers.gaps import incompleteness
from qptwin.twin.layers import PAPER_LATENTS, Shape, padded, paper_shapes, score_latents, score_shapes
from qptwin.twin.model import DRAWS, Model
from qptwin.twin.recipes import RECIPES, Generator
from qptwin.twin.runs import MAX_TWIN_QUBITS
from qptwin.twin.summary import Training

KIND, FORMAT = "qptwin twin", 1


def save(path: PathLike, model: Model, generator: Generator, training: Training) -> None:
    design = model.design
    header = {
        "design": {"preps": design.preps, "meas": design.meas},
        "training": asdict(training),
        "excess": model.excess,
        "dispersion": model.dispersion,
        "weights": len(generator.weights),
    }
    arrays = {"mean": model.mean, "modes": model.modes, "draws": model.draws}
    arrays |= {"latents": generator.latents, "shift": generator.shift, "scale": generator.scale}
    arrays |= {f"weights/{k}": array for k, array in enumerate(generator.weights)}
    arrays |= {} if model.shots is None else {"shots": model.shots}
    arrays |= {"states": design.state_vectors, "effects": design.effect_vectors} if design.is_calibrated else {}
    save_archive(path, KIND, FORMAT, header, arrays)


def load(path: PathLike) -> tuple[Model, Generator, Training]:
    with open_archive(path, KIND, FORMAT) as (header, arrays):
        design, training = _design(header["design"], arrays), _training(header["training"])
        shapes = _shapes(design, training, arrays)
        _check(arrays, shapes)
        noise = float(header["excess"]), float(header["dispersion"])
        if not (0 <= noise[0] < np.inf and 0 < noise[1] < np.inf):
            raise ValueError("its noise levels are out of range")
        tables = arrays["mean"], arrays["modes"], arrays["draws"]
        model = Model(design, *tables, training.runs, arrays.get("shots"), *noise)
        _check_model(model)
        weights = [arrays[name] for name in shapes if name.startswith("weights/")]
        return model, Generator(weights, arrays["latents"], arrays["shift"], arrays["scale"]), training


def _design(labels: dict[str, Any], arrays: dict[str, Array]) -> Design:
    preps, meas = tuple(labels["preps"]), tuple(labels["meas"])
    calibrated = "states" in arrays
    design = (
        design_of_vectors(preps, meas, arrays["states"], arrays["effects"])
        if calibrated
        else shared_design(preps, meas)
    )
    if design.qubits > MAX_TWIN_QUBITS:
        raise ValueError(f"its design is for {design.qubits} qubits")
    return design


def _training(record: dict[str, Any]) -> Training:
    training = Training(**{name: tuple(value) if isinstance(value, list) else value for name, value in record.items()})  # type: ignore[arg-type]
    check_choice("its recipe", training.recipe, RECIPES)
    check_integer("its number of runs", training.runs, 1)
    check_integer("its seed", training.seed, 0)
    if len(training.training_loss) != len(training.validation_loss):
        raise ValueError("its loss curves differ in length")
    return training


def _shapes(design: Design, training: Training, arrays: dict[str, Array]) -> dict[str, Shape]:
    """The shape that each array must have."""
    modes, size = max(len(arrays["modes"]), 1), 4**design.qubits
    layers, latents, scores = {
        "default": (score_shapes(modes), score_latents(padded(modes)), modes),
        "gaussian": ([], 0, modes),
        "paper": (paper_shapes(size), PAPER_LATENTS, 0),
    }[training.recipe]
    shapes: dict[str, Shape] = {
        "mean": design.shape,
        "modes": (modes, *design.shape),
        "draws": (DRAWS, modes),
        "latents": (2, training.runs, latents),
        "shift": (scores,),
        "scale": (scores,),
    }
    shapes |= {f"weights/{k}": shape for k, shape in enumerate(layers)}
    shapes |= {"shots": design.shape[:2]} if "shots" in arrays else {}
    shapes |= {"states": (design.shape[0], size), "effects": (*design.shape[1:], size)} if design.is_calibrated else {}
    return shapes


def _check(arrays: dict[str, Array], shapes: dict[str, Shape]) -> None:
    for name in arrays.keys() - shapes:
        raise ValueError(f"its parts do not fit together: {quoted(name)} does not belong")
    for name, shape in shapes.items():
        if arrays[name].shape != shape:
            raise ValueError(f"its parts do not fit together: {name} has the shape {arrays[name].shape}, not {shape}")
        if arrays[name].dtype.kind != "f" or not np.isfinite(arrays[name]).all():
            raise ValueError(f"{name} does not hold finite real numbers")


def _check_model(model: Model) -> None:
    if np.abs(model.mean.sum(axis=-1) - model.measured).max() > 1e-6:
        raise ValueError("its mean is not a table of probabilities")
    if model.shots is not None and not np.array_equal(model.shots > 0, model.measured):
        raise ValueError("its shots are not those of its circuits")
    if cause := incompleteness(model.design, model.measured):
        raise ValueError(cause)
