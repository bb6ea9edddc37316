"""How each recipe turns runs into a model, and draws new samples."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin.quantum.forms import chi_to_ptm, ptm_to_chi
from qptwin.solvers.cptp import least_squares
from qptwin.solvers.linear import probes_of
from qptwin.twin.choice import Comparison, compared, unseen_share, variance_of_mean
from qptwin.twin.dynamics import with_dynamics
from qptwin.twin.evidence import calibrated
from qptwin.twin.layers import padded
from qptwin.twin.model import DRAWS, History, Model
from qptwin.twin.qprocess import EPSILON, qprocess
from qptwin.twin.reduction import Reduction, reduce
from qptwin.twin.runs import Runs

RECIPES = ("default", "paper", "gaussian", "network")

_PAPER_MODES = 24
_HELD_OUT = 0.2


@dataclass(frozen=True, eq=False)
class Generator:
    """A trained network as plain arrays. The Gaussian recipe has only `scale`."""

    weights: list[Array]
    latents: Array  # [2, run, latent]: the mean and standard deviation for each training run
    shift: Array  # [mode]
    scale: Array  # [mode]


@dataclass(frozen=True, eq=False)
class Learned:
    model: Model
    generator: Generator
    losses: Array
    errors: Array
    """The error matrices that the recipe learned from."""
    comparison: Comparison | None = None


def learn(recipe: str, runs: Runs, rng: np.random.Generator) -> Learned:
    return _learn_paper(runs, rng) if recipe == "paper" else _learn_scores(recipe, runs, rng)


def sample(recipe: str, model: Model, generator: Generator, count: int, rng: np.random.Generator) -> Array:
    """New error matrices, as transfer matrices."""
    if recipe == "paper":
        return _paper_samples(generator, model.design.qubits, count, rng)
    return model.error_matrices(_scores(replace(generator, weights=[]) if model.is_gaussian else generator, count, rng))


def _key(rng: np.random.Generator) -> Any:
    import jax

    return jax.random.key(rng.integers(2**31))


def _held_out(count: int) -> int:
    return max(4, int(_HELD_OUT * count))


def _learn_scores(recipe: str, runs: Runs, rng: np.random.Generator) -> Learned:
    found = reduce(runs)
    count, modes = found.scores.shape
    shots, ratios = None, np.ones(count)
    if runs.shots is not None:
        shots = count / (1 / np.maximum(runs.shots, 1e-9)).sum(axis=0) * runs.measured
        ratios = (runs.shots[:, runs.measured] / shots[runs.measured]).mean(axis=1)
    history = History(found.scores, found.noise, ratios, runs.times, tuple(runs.fingerprints))
    model = Model(runs.design, found.mean, found.modes, np.zeros((DRAWS, modes)), count, shots, found.leftover)
    generator = Generator([], np.zeros((2, count, 0)), np.zeros(modes), np.ones(modes))
    losses, comparison = np.zeros((0, 2)), None
    if recipe != "gaussian":
        generator, losses = _trained(found, generator, rng)
        comparison = _comparison(found, generator, model.score_noise, rng)
    is_gaussian = comparison is None or (recipe == "default" and not comparison.network_wins)
    generator, draws = _matched(generator, found.scores, found.noise, rng, is_gaussian=is_gaussian)
    model = replace(model, draws=draws, is_gaussian=is_gaussian, history=history, physical_qubits=runs.physical_qubits)
    model = replace(model, unseen=0.0 if is_gaussian else unseen_share(found.scores, model.score_noise))
    model = with_dynamics(model if shots is None else calibrated(model, runs))
    return Learned(model, generator, losses, runs.errors, comparison)


def _trained(found: Reduction, generator: Generator, rng: np.random.Generator) -> tuple[Generator, Array]:
    """The latest runs are held out. Among the others, a run's neighbours in time would give it away."""
    from qptwin.twin import networks, training

    count, modes = found.scores.shape
    unit = np.maximum(found.scores.std(axis=0), 1e-12)
    examples = np.zeros((count, 3, padded(modes)))
    examples[..., :modes] = np.stack([found.scores / unit, found.noise / unit**2, np.ones((count, modes))], axis=1)
    start, held = networks.ScoreNetwork(padded(modes), _key(rng)), np.arange(count - _held_out(count), count)
    network, losses = training.train(start, examples, held, rng, batch=128, rate=6e-3, gain=0.005)
    return replace(generator, weights=networks.weights_of(network), latents=networks.encode(network, examples)), losses


def _comparison(found: Reduction, generator: Generator, usual_noise: float, rng: np.random.Generator) -> Comparison:
    """The network and the Gaussian, each set to the earlier runs alone, on the held-out ones."""
    used = len(found.scores) - _held_out(len(found.scores))
    earlier, later = np.split(found.scores - found.scores[:used].mean(axis=0), [used])
    generator = replace(generator, latents=generator.latents[:, :used])
    draws = [_matched(generator, earlier, found.noise[:used], rng, is_gaussian=kind)[1] for kind in (False, True)]
    return compared(draws[0], draws[1], earlier, later, found.noise[used:], usual_noise)


def _matched(
    generator: Generator, scores: Array, noise: Array, rng: np.random.Generator, *, is_gaussian: bool
) -> tuple[Generator, Array]:
    """The generator with the mean and the variance of some runs, less shot noise; and its draws.

    Early stopping leaves the network's a little off, and both are known. The variance also holds the error of a mean
    and a variance from so many runs. Slow drift makes that error larger, which would push a network's levels apart.
    """
    count, total = len(scores), np.maximum(scores.var(axis=0, ddof=1), 1e-300)
    drift = np.maximum(total - noise.mean(axis=0), 0)
    of_mean = drift / count
    if is_gaussian:
        of_mean = of_mean + (variance_of_mean(scores) - total / count) * drift / total
    wanted = (drift * (count - 1) / count + 2 * of_mean) * (count - 1) / (count - 3)
    raw = _scores(replace(generator, weights=[]) if is_gaussian else generator, DRAWS, rng)
    shift, scale = raw.mean(axis=0), np.sqrt(wanted) / np.maximum(raw.std(axis=0), 1e-12)
    return replace(generator, shift=shift, scale=scale), (raw - shift) * scale


def _scores(generator: Generator, count: int, rng: np.random.Generator) -> Array:
    modes = len(generator.scale)
    raw = rng.standard_normal((count, modes))
    if generator.weights:
        from qptwin.twin import networks

        network = networks.with_weights(partial(networks.ScoreNetwork, padded(modes), _key(rng)), generator.weights)
        # Latent vectors come from the encoder's distribution over all runs, not from N(0, 1), whose gaps
        # between a jumping device's levels would give samples that the device never shows.
        runs = generator.latents.shape[1]
        mean, deviation = generator.latents[:, np.resize(rng.permutation(runs), count)]
        decoded = networks.decode(network, mean + deviation * rng.standard_normal(mean.shape))
        raw = decoded[:, :modes] + raw * np.sqrt(np.asarray(network.extra_variance, float)[:modes])
    return np.asarray((raw - generator.shift) * generator.scale)


def _learn_paper(runs: Runs, rng: np.random.Generator) -> Learned:
    from qptwin.twin import networks, training

    probes = probes_of(runs.design)
    pieces = np.array_split(runs.errors, 1 + runs.errors.size // 2**16)
    errors = runs.errors if runs.are_matrices else np.concatenate([least_squares(probes, p).value for p in pieces])
    chis = ptm_to_chi(errors)
    values, vectors = np.linalg.eigh(chis.mean(axis=0))
    factor = np.linalg.cholesky((vectors * np.maximum(values - EPSILON, EPSILON / 10)) @ vectors.conj().T)
    examples = np.stack([chis.real, chis.imag], axis=1)
    start = networks.PaperNetwork(np.array([factor.real, factor.imag]), _key(rng))
    held, batch = rng.permutation(len(examples))[: _held_out(len(examples))], 32 if probes.size < 64 else 8
    network, losses = training.train(start, examples, held, rng, batch=batch, rate=2e-3, gain=1e-5)
    generator = Generator(networks.weights_of(network), networks.encode(network, examples), np.zeros(0), np.zeros(0))

    samples = _paper_samples(generator, runs.design.qubits, DRAWS, rng)
    mean = samples.mean(axis=0)
    flat = (samples - mean).reshape(DRAWS, -1)
    modes = np.linalg.svd(flat, full_matrices=False)[2][: min(_PAPER_MODES, probes.size**2 - probes.size)]
    directions = modes.reshape(-1, *mean.shape).copy()
    directions[:, 0] = 0
    unseen = probes.predict(errors[:200] - mean)
    leftover = float((unseen**2).sum(axis=(1, 2, 3)).mean() / (probes.size**2 - probes.size))
    model = Model(
        runs.design,
        probes.predict(mean[None])[0],
        probes.predict(directions),
        flat @ modes.T,
        len(errors),
        None,
        leftover,
        physical_qubits=runs.physical_qubits,
    )
    return Learned(model, generator, losses, errors)


def _paper_samples(generator: Generator, qubits: int, count: int, rng: np.random.Generator) -> Array:
    from qptwin.twin import networks

    blank = partial(networks.PaperNetwork, np.zeros((2, 4**qubits, 4**qubits)), _key(rng))
    raw = networks.decode(networks.with_weights(blank, generator.weights), rng.standard_normal((count, 2)))
    return np.concatenate([chi_to_ptm(qprocess(piece, np, 40)) for piece in np.array_split(raw, 1 + count // 100)])
