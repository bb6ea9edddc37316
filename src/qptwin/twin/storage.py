"""The twin file.

Format 2 adds the history of the training runs, their dynamics, and the physical qubits. In format 3, a default twin
may have no network. That of a chip lists a header for each member, whose arrays are in a folder named by its place.
"""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import check_choice, check_integer, quoted
from qptwin._files import PathLike, open_archive, save_archive
from qptwin.experiment.design import Design, design_of_vectors, shared_design
from qptwin.solvers.completeness import incompleteness
from qptwin.twin.layers import PAPER_LATENTS, Shape, paper_shapes, score_latents, score_shapes
from qptwin.twin.member import Member
from qptwin.twin.model import DRAWS, Dynamics, History, Model
from qptwin.twin.recipes import RECIPES, Generator
from qptwin.twin.runs import MAX_TWIN_QUBITS, MIN_RUNS
from qptwin.twin.summary import Training

KIND, FORMAT = "qptwin twin", 3

_HISTORY, _DYNAMICS = ("scores", "noise", "shot_ratios"), ("axes", "times", "orders", "fast")


def save(path: PathLike, members: list[Member]) -> None:
    headers, parts = zip(*map(_pack, members), strict=True)
    if len(members) == 1:
        save_archive(path, KIND, FORMAT, headers[0], parts[0])
    else:
        arrays = {f"{k}/{name}": array for k, part in enumerate(parts) for name, array in part.items()}
        save_archive(path, KIND, FORMAT, {"members": headers}, arrays)


def load(path: PathLike) -> list[Member]:
    with open_archive(path, KIND, FORMAT) as (header, arrays):
        if "members" not in header:
            return [_unpack(header, arrays, str(path))]
        parts: dict[str, dict[str, Array]] = {str(k): {} for k in range(len(header["members"]))}
        for name, array in arrays.items():
            folder, _, rest = name.partition("/")
            parts[folder][rest] = array
        members = [_unpack(*pair, str(path)) for pair in zip(header["members"], parts.values(), strict=True)]
        if not 1 < len(members) == len({member.model.physical_qubits for member in members} - {None}):
            raise ValueError("its members are not on different physical qubits")
        return members


def _pack(member: Member) -> tuple[dict[str, Any], dict[str, Array]]:
    model, generator, training = member.model, member.generator, member.training
    design, history, dynamics = model.design, model.history, model.dynamics
    times = history and [None if np.isnan(time) else time for time in history.times.tolist()]
    header = {
        "design": {"preps": design.preps, "meas": design.meas, "levels": design.levels},
        "training": asdict(training),
        "excess": model.excess,
        "dispersion": model.dispersion,
        "weights": len(generator.weights),
        "physical_qubits": model.physical_qubits,
        "history": history and {"times": times, "fingerprints": history.fingerprints},
        "unseen": model.unseen,
        "jump_rate": dynamics and dynamics.jump_rate,
    }
    arrays = {"mean": model.mean, "modes": model.modes, "draws": model.draws}
    arrays |= {"latents": generator.latents, "shift": generator.shift, "scale": generator.scale}
    arrays |= {f"weights/{k}": array for k, array in enumerate(generator.weights)}
    arrays |= {} if model.shots is None else {"shots": model.shots}
    arrays |= {"states": design.state_vectors, "effects": design.effect_vectors} if design.is_calibrated else {}
    arrays |= {f"history/{name}": getattr(history, name) for name in _HISTORY if history}
    arrays |= {f"dynamics/{name}": getattr(dynamics, name) for name in _DYNAMICS if dynamics}
    return header, arrays


def _unpack(header: dict[str, Any], arrays: dict[str, Array], file: str) -> Member:
    design, training = _parse_design(header["design"], arrays), _parse_training(header["training"])
    if header.get("format") == 1:
        header |= {"physical_qubits": None, "history": None, "jump_rate": None, "unseen": 0}
        training = replace(training, chosen="gaussian" if training.recipe == "gaussian" else "network")
    shapes = _shapes(design, training, arrays, header)
    _check_arrays(arrays, shapes)
    model = Model(
        design,
        arrays["mean"],
        arrays["modes"],
        arrays["draws"],
        training.runs,
        arrays.get("shots"),
        excess=float(header["excess"]),
        dispersion=float(header["dispersion"]),
        is_gaussian=training.chosen == "gaussian",
        history=_parse_history(header["history"], arrays),
        dynamics=_parse_dynamics(header["jump_rate"], arrays),
        physical_qubits=_parse_qubits(header["physical_qubits"], design),
        unseen=float(header["unseen"]),
    )
    _check_model(model)
    weights = [arrays[name] for name in shapes if name.startswith("weights/")]
    return Member(model, Generator(weights, arrays["latents"], arrays["shift"], arrays["scale"]), training, file)


def _parse_design(labels: dict[str, Any], arrays: dict[str, Array]) -> Design:
    preps, meas = tuple(labels["preps"]), tuple(labels["meas"])
    vectors = [arrays["states"], arrays["effects"]] if "states" in arrays else []
    design = (
        design_of_vectors(preps, meas, *vectors) if vectors else shared_design(preps, meas, labels.get("levels", 2))
    )
    if design.qubits > MAX_TWIN_QUBITS:
        raise ValueError(f"its design is for {design.qubits} qubits")
    return design


def _parse_history(record: dict[str, Any] | None, arrays: dict[str, Array]) -> History | None:
    if record is None:
        return None
    scores, noise, ratios = (arrays[f"history/{name}"] for name in _HISTORY)
    times, fingerprints = np.array(record["times"], float), tuple(map(str, record["fingerprints"]))
    if times.shape != ratios.shape or len(fingerprints) != len(ratios):
        raise ValueError("its history is not of its runs")
    if np.isinf(times).any() or (np.diff(times[~np.isnan(times)]) < 0).any() or noise.min() < 0 or ratios.min() <= 0:
        raise ValueError("its history is out of range")
    return History(scores, noise, ratios, times, fingerprints)


def _parse_dynamics(jump_rate: float | None, arrays: dict[str, Array]) -> Dynamics | None:
    if jump_rate is None:
        return None
    axes, times, orders, fast = (arrays[f"dynamics/{name}"] for name in _DYNAMICS)
    sound = 0 < jump_rate < np.inf and times.min() > 0 and 0 <= fast.min() <= fast.max() <= 1
    if not (sound and np.isin(orders, (0, 1, 2)).all() and np.linalg.slogdet(axes)[0]):
        raise ValueError("its dynamics are out of range")
    return Dynamics(axes, times, orders, fast, float(jump_rate))


def _parse_qubits(qubits: list[int] | None, design: Design) -> tuple[int, ...] | None:
    if qubits is not None and (len(qubits) != design.qubits or not all(type(qubit) is int for qubit in qubits)):
        raise ValueError("its physical qubits are not those of its design")
    return None if qubits is None else tuple(qubits)


def _parse_training(record: dict[str, Any]) -> Training:
    training = Training(**{name: tuple(value) if isinstance(value, list) else value for name, value in record.items()})  # type: ignore[arg-type]
    check_choice("its recipe", training.recipe, RECIPES)
    check_choice("its choice", training.chosen, ("network", "gaussian"))
    check_integer("its number of runs", training.runs, MIN_RUNS)
    check_integer("its seed", training.seed, 0)
    if len(training.training_loss) != len(training.validation_loss):
        raise ValueError("its loss curves differ in length")
    return training


def _shapes(design: Design, training: Training, arrays: dict[str, Array], header: dict[str, Any]) -> dict[str, Shape]:
    """The shape that each array must have."""
    modes, size = max(len(arrays["modes"]), 1), design.shape[2] ** 2
    layers, latents, scores = score_shapes(modes), score_latents(modes), modes
    if training.recipe == "paper":
        layers, latents, scores = paper_shapes(size), PAPER_LATENTS, 0
    elif training.chosen == "gaussian" and not training.training_loss:
        layers, latents = [], 0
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
    if header["history"] is not None:
        shapes |= {f"history/{name}": (training.runs, modes)[: 2 - (name == "shot_ratios")] for name in _HISTORY}
    if header["jump_rate"] is not None:
        shapes |= {f"dynamics/{name}": (modes,) * (1 + (name == "axes")) for name in _DYNAMICS}
    return shapes


def _check_arrays(arrays: dict[str, Array], shapes: dict[str, Shape]) -> None:
    for name in arrays.keys() - shapes:
        raise ValueError(f"its parts do not fit together: {quoted(name)} does not belong")
    for name, shape in shapes.items():
        if arrays[name].shape != shape:
            raise ValueError(f"its parts do not fit together: {name} has the shape {arrays[name].shape}, not {shape}")
        if arrays[name].dtype.kind != "f" or not np.isfinite(arrays[name]).all():
            raise ValueError(f"{name} does not hold finite real numbers")


def _check_model(model: Model) -> None:
    if not (0 <= model.excess < np.inf and 0 < model.dispersion < np.inf and 0 <= model.unseen < 1):
        raise ValueError("its noise levels are out of range")
    if np.abs(model.mean.sum(axis=-1) - model.measured).max() > 1e-6:
        raise ValueError("its mean is not a table of probabilities")
    if model.shots is not None and not np.array_equal(model.shots > 0, model.measured):
        raise ValueError("its shots are not those of its circuits")
    if cause := incompleteness(model.design, model.measured):
        raise ValueError(cause)
    if model.dynamics and (model.history is None or len(set(model.history.times[~np.isnan(model.history.times)])) < 2):
        raise ValueError("its dynamics have no times")
