"""The twin file."""

from dataclasses import asdict
from typing import Any

import numpy as np

from qptwin._files import PathLike, open_archive, save_archive
from qptwin.experiment.design import design_of_vectors, shared_design
from qptwin.twin.model import Model
from qptwin.twin.recipes import RECIPES, Generator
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
        labels = tuple(header["design"]["preps"]), tuple(header["design"]["meas"])
        design = (
            design_of_vectors(*labels, arrays["states"], arrays["effects"])
            if "states" in arrays
            else shared_design(*labels)
        )
        record: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value for name, value in header["training"].items()
        }
        training = Training(**record)
        tables = arrays["mean"], arrays["modes"], arrays["draws"]
        noise = float(header["excess"]), float(header["dispersion"])
        model = Model(design, *tables, int(training.runs), arrays.get("shots"), *noise)
        weights = [arrays[f"weights/{k}"] for k in range(header["weights"])]
        fits = (
            model.mean.shape == model.modes.shape[1:] == design.shape
            and model.draws.shape[1:] == model.modes.shape[:1]
            and (model.shots is None or model.shots.shape == design.shape[:2])
            and training.recipe in RECIPES
            and model.runs > 0
            and len(model.draws) >= 20
        )
        if not fits or not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("its parts do not fit together")
        return model, Generator(weights, arrays["latents"], arrays["shift"], arrays["scale"]), training
