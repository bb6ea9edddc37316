"""Adding runs to a twin whose old runs are gone.

The old tables are rebuilt from the twin's history, with fresh shot noise outside the modes. That noise is made
orthogonal to the scores, so the rebuilt runs have exactly the old mean, modes and scores. Training then goes as usual.
"""

from dataclasses import replace

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError
from qptwin.experiment.counts import Counts
from qptwin.experiment.noise import ShotNoise
from qptwin.solvers.linear import probes_of
from qptwin.twin.model import History, Model, invert
from qptwin.twin.runs import Runs, from_chis, from_counts
from qptwin.twin.times import is_date


def join_new_runs(model: Model, items: list[Counts] | Array, rng: np.random.Generator) -> Runs:
    """The twin's runs, rebuilt, and those of the `items` that it does not have yet."""
    history = model.history or _guess_history(model, rng)
    new = (
        from_counts(items, model.design, model.measured) if isinstance(items, list) else from_chis(items, model.design)
    )
    if not len(new.tables):
        raise InputError("No run has all the twin's circuits. A twin learns from whole identity runs, not sentinels.")
    if new.shots is None and model.shots is not None:
        raise InputError("The twin learned from counts, so the new runs need shot numbers too.")
    known = set(history.fingerprints)
    new = new.take(np.array([each not in known for each in new.fingerprints]))
    if not len(new.tables):
        raise InputError("The twin already has all of these runs.")
    old = _rebuild_runs(model, history, rng, in_span=new.are_matrices)
    last, first = np.fmax.reduce(old.times), np.fmin.reduce(new.times)
    if is_date(first) != is_date(last) or (first <= last and not is_date(last)):
        # The clock has started again, and nothing says when.
        old = replace(old, times=old.times * np.nan) if not np.isnan(first) else old
    return replace(old.join(new), physical_qubits=model.physical_qubits or new.physical_qubits)


def _guess_history(model: Model, rng: np.random.Generator) -> History:
    """The history for a twin of format 1: its samples, with the noise that its runs must have had."""
    count, modes = model.runs, len(model.modes)
    drift, noise = model.spreads**2 * count / (count + 1) * (count - 3) / (count - 1), np.zeros(modes)
    if model.shots is not None:
        ratio = model.measured.sum() * (model.design.shape[2] - 1) / (count - 1)
        noise = 1 + np.where(drift > np.sqrt(ratio), ratio * (1 + 1 / np.maximum(drift, 1e-12)), 0)
    scores = model.draws[np.arange(count) % len(model.draws)] + rng.standard_normal((count, modes)) * np.sqrt(noise)
    scores -= scores.mean(axis=0)
    scores *= np.sqrt(drift + noise) / np.maximum(scores.std(axis=0, ddof=1), 1e-300)
    return History(scores, np.tile(noise, (count, 1)), np.ones(count), np.full(count, np.nan), ("",) * count)


def _rebuild_runs(model: Model, history: History, rng: np.random.Generator, *, in_span: bool) -> Runs:
    """Runs with the twin's old scores and fresh noise, which `in_span` keeps to what error matrices can show."""
    (count, modes), design = history.scores.shape, model.design
    tables, shots = model.table(history.scores), None
    if model.shots is not None:
        shots = model.shots * history.shot_ratios[:, None, None]
        noise = ShotNoise(model.probabilities(tables), shots).draw(rng.standard_normal(tables.shape))
        noise *= np.sqrt(max((1 + model.excess) * count / (count + modes), 1))
        scale = np.sqrt(model.probabilities(model.mean) / np.maximum(model.shots, 1)[..., None])
    else:
        probes, scale = probes_of(design), np.ones(design.shape)
        normals = rng.standard_normal((count, probes.size, probes.size) if in_span else tables.shape)
        noise = probes.predict(normals) if in_span else normals
        noise = (noise - noise.mean(axis=-1, keepdims=True)) * model.measured[..., None]
        noise *= np.sqrt(model.excess * max(probes.size**2 - probes.size - modes, 0) * count / (noise**2).sum())
    white = (noise / scale).reshape(count, -1)
    across = np.linalg.qr((model.modes / scale).reshape(modes, -1).T)[0]
    along = np.linalg.qr(np.column_stack([np.ones(count), history.scores]))[0]
    white -= white @ across @ across.T
    white -= along @ (along.T @ white)
    tables = (tables + white.reshape(tables.shape) * scale) * model.measured[..., None]
    labels, fingerprints = np.full(count, "", object), np.array(history.fingerprints, object)
    errors = invert(design, tables, model.measured)
    return Runs(
        design, labels, tables, errors, shots, history.times, fingerprints, np.ones(count, bool), model.measured
    )
