"""How each recipe turns runs into a model, and draws new samples."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin.quantum.forms import chi_to_ptm, ptm_to_chi
from qptwin.solvers.cptp import least_squares
from qptwin.solvers.linear import probes_of
from qptwin.twin.layers import padded
from qptwin.twin.model import DRAWS, Model
from qptwin.twin.qprocess import EPSILON, qprocess
from qptwin.twin.reduction import reduce
from qptwin.twin.runs import Runs
from qptwin.twin.sensor import calibrated

RECIPES = ("default", "paper", "gaussian")

_PAPER_MODES = 24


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


def learn(recipe: str, runs: Runs, rng: np.random.Generator) -> Learned:
    return _learn_paper(runs, rng) if recipe == "paper" else _learn_scores(runs, rng, with_network=recipe == "default")


def sample(recipe: str, model: Model, generator: Generator, count: int, rng: np.random.Generator) -> Array:
    """New error matrices, as transfer matrices."""
    if recipe == "paper":
        return _paper_samples(generator, model.design.qubits, count, rng)
    return model.error_matrices(_scores(generator, count, rng))


def _key(rng: np.random.Generator) -> Any:
    import jax

    return jax.random.key(rng.integers(2**31))


def _learn_scores(runs: Runs, rng: np.random.Generator, *, with_network: bool) -> Learned:
    found = reduce(runs)
    count, modes = found.scores.shape
    generator = Generator([], np.zeros((2, count, 0)), np.zeros(modes), np.ones(modes))
    losses = np.zeros((0, 2))
    if with_network:
        from qptwin.twin import networks, training

        unit = np.maximum(found.scores.std(axis=0), 1e-12)
        examples = np.zeros((count, 3, padded(modes)))
        examples[..., :modes] = np.stack([found.scores / unit, found.noise / unit**2, np.ones((count, modes))], axis=1)
        start = networks.ScoreNetwork(padded(modes), _key(rng))
        network, losses = training.train(start, examples, rng, batch=128, rate=6e-3, gain=0.005)
        generator = replace(generator, weights=networks.weights_of(network), latents=networks.encode(network, examples))
    # Early stopping leaves the network's mean and variance a little off, and both are known: they are set to
    # the data's, less shot noise. The factor allows for the error of a mean and a variance from so many runs.
    raw = _scores(generator, DRAWS * -(-count // DRAWS), rng)[:DRAWS]
    wanted = found.drift_variance * (count + 1) / count * (count - 1) / (count - 3)
    generator = replace(generator, shift=raw.mean(axis=0), scale=np.sqrt(wanted) / np.maximum(raw.std(axis=0), 1e-12))
    shots = (
        None
        if runs.shots is None
        else runs.shots.shape[0] / (1 / np.maximum(runs.shots, 1e-9)).sum(axis=0) * runs.measured
    )
    model = Model(
        runs.design, found.mean, found.modes, (raw - generator.shift) * generator.scale, count, shots, found.leftover
    )
    return Learned(model if shots is None else calibrated(model, runs), generator, losses, runs.errors)


def _scores(generator: Generator, count: int, rng: np.random.Generator) -> Array:
    modes = len(generator.scale)
    raw = rng.standard_normal((count, modes))
    if generator.weights:
        from qptwin.twin import networks

        network = networks.with_weights(networks.ScoreNetwork(padded(modes), _key(rng)), generator.weights)
        assert isinstance(network, networks.ScoreNetwork)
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
    network, losses = training.train(start, examples, rng, batch=32 if probes.size < 64 else 8, rate=2e-3, gain=1e-5)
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
    )
    return Learned(model, generator, losses, errors)


def _paper_samples(generator: Generator, qubits: int, count: int, rng: np.random.Generator) -> Array:
    from qptwin.twin import networks

    blank = networks.PaperNetwork(np.zeros((2, 4**qubits, 4**qubits)), _key(rng))
    raw = networks.decode(networks.with_weights(blank, generator.weights), rng.standard_normal((count, 2)))
    return np.concatenate([chi_to_ptm(qprocess(piece, np, 40)) for piece in np.array_split(raw, 1 + count // 100)])
