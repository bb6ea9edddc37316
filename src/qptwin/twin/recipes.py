"""How each recipe turns runs into a model, and draws new samples."""

from dataclasses import dataclass, field, replace

import numpy as np

from qptwin._arrays import Array
from qptwin.quantum.forms import chi_to_ptm, ptm_to_chi
from qptwin.solvers.cptp import least_squares
from qptwin.solvers.linear import probes_of
from qptwin.twin.choice import Comparison, compare_densities, unseen_share, variance_of_mean
from qptwin.twin.dynamics import learn_dynamics
from qptwin.twin.evidence import measure_misfit
from qptwin.twin.layers import PAPER_LATENTS, draw_weights, paper_shapes, score_inputs, score_shapes
from qptwin.twin.model import DRAWS, History, Model
from qptwin.twin.qprocess import EPSILON, qprocess
from qptwin.twin.reduction import reduce_runs
from qptwin.twin.runs import Runs

RECIPES = ("default", "paper", "gaussian", "network")

# The default recipe tries a network only from this many runs on, and only if the device drifts.
_FEWEST_FOR_NETWORK = 100
_PAPER_MODES = 24
_HELD_OUT = 0.2


@dataclass(frozen=True, eq=False)
class Generator:
    """Draws states: with a trained network's `weights`, or without them from a normal distribution."""

    weights: list[Array]
    latents: Array  # [2, run, latent]: the mean and standard deviation for each training run
    shift: Array  # [mode]
    scale: Array  # [mode]


@dataclass(frozen=True, eq=False)
class Trained:
    """The outcome of training."""

    model: Model
    generator: Generator
    errors: Array
    """The error matrices that it learned from."""
    losses: Array = field(default_factory=lambda: np.zeros((0, 2)))
    comparison: Comparison | None = None


def learn(recipe: str, runs: Runs, rng: np.random.Generator) -> Trained:
    """Train a model of these runs by a recipe."""
    if recipe == "paper":
        return _learn_paper(runs, rng)
    trained = _learn_gaussian(runs, rng)
    can_win = trained.model.runs >= _FEWEST_FOR_NETWORK and trained.model.drifting.any()
    if recipe == "network" or (recipe == "default" and can_win):
        trained = _learn_network(trained, rng, always=recipe == "network")
    model = trained.model if runs.shots is None else measure_misfit(trained.model, runs)
    return replace(trained, model=learn_dynamics(model))


def sample(recipe: str, model: Model, generator: Generator, count: int, rng: np.random.Generator) -> Array:
    """New error matrices, as transfer matrices."""
    if recipe == "paper":
        return _draw_paper(generator, count, rng)
    return model.error_matrices(_draw_scores(generator, count, rng, is_gaussian=model.is_gaussian))


def _held_out_count(count: int) -> int:
    return max(4, int(_HELD_OUT * count))


def _learn_gaussian(runs: Runs, rng: np.random.Generator) -> Trained:
    reduction = reduce_runs(runs)
    count, modes = reduction.scores.shape
    shots, ratios = None, np.ones(count)
    if runs.shots is not None:
        shots = count / (1 / np.maximum(runs.shots, 1e-9)).sum(axis=0) * runs.measured
        ratios = (runs.shots[:, runs.measured] / shots[runs.measured]).mean(axis=1)
    blank = Generator([], np.zeros((2, count, 0)), np.zeros(modes), np.ones(modes))
    generator, draws = _match_moments(blank, reduction.scores, reduction.noise, rng, is_gaussian=True)
    model = Model(runs.design, reduction.mean, reduction.modes, draws, count, shots, reduction.leftover)
    history = History(reduction.scores, reduction.noise, ratios, runs.times, tuple(runs.fingerprints))
    model = replace(model, is_gaussian=True, history=history, physical_qubits=runs.physical_qubits)
    return Trained(model, generator, runs.errors)


def _learn_network(gaussian: Trained, rng: np.random.Generator, *, always: bool) -> Trained:
    """Train a network too. It gives the samples `always`, or if it predicts held-out runs better than the Gaussian.

    The latest runs are held out. Among the others, a run's neighbours in time would give it away.
    """
    from qptwin.twin import networks, training

    model = gaussian.model
    assert model.history is not None
    scores, noise, (count, modes) = model.history.scores, model.history.noise, model.history.scores.shape
    unit, used = np.maximum(scores.std(axis=0), 1e-12), count - _held_out_count(count)
    examples = np.zeros((count, 3, score_inputs(modes)))
    examples[..., :modes] = np.stack([scores / unit, noise / unit**2, np.ones((count, modes))], axis=1)
    start = networks.ScoreNetwork(draw_weights(score_shapes(modes), np.full(score_inputs(modes), -0.8), rng))
    network, losses = training.train(start, examples, np.arange(used, count), rng, batch=128, rate=6e-3, gain=0.005)
    generator = replace(gaussian.generator, weights=network.weights, latents=network.latents(examples))

    earlier, later = np.split(scores - scores[:used].mean(axis=0), [used])
    rival = replace(generator, latents=generator.latents[:, :used])
    draws = [_match_moments(rival, earlier, noise[:used], rng, is_gaussian=kind)[1] for kind in (False, True)]
    comparison = compare_densities(draws[0], draws[1], earlier, later, noise[used:], model.score_noise)
    if always or comparison.network_wins:
        generator, samples = _match_moments(generator, scores, noise, rng, is_gaussian=False)
        model = replace(model, draws=samples, is_gaussian=False, unseen=unseen_share(scores, model.score_noise))
    return Trained(model, generator, gaussian.errors, losses, comparison)


def _match_moments(
    generator: Generator, scores: Array, noise: Array, rng: np.random.Generator, *, is_gaussian: bool
) -> tuple[Generator, Array]:
    """The generator rescaled to the runs' mean and variance, less shot noise; and its draws.

    Early stopping leaves a network's own moments a little off. The variance includes the error of estimating both
    from so many runs. Only a Gaussian allows for slow drift in that error: it would push a network's levels apart.
    """
    count, total = len(scores), np.maximum(scores.var(axis=0, ddof=1), 1e-300)
    drift = np.maximum(total - noise.mean(axis=0), 0)
    of_mean = drift / count
    if is_gaussian:
        of_mean = of_mean + (variance_of_mean(scores) - total / count) * drift / total
    variance = (drift * (count - 1) / count + 2 * of_mean) * (count - 1) / (count - 3)
    unscaled = replace(generator, shift=np.zeros(len(total)), scale=np.ones(len(total)))
    raw = _draw_scores(unscaled, DRAWS, rng, is_gaussian=is_gaussian)
    shift, scale = raw.mean(axis=0), np.sqrt(variance) / np.maximum(raw.std(axis=0), 1e-12)
    return replace(generator, shift=shift, scale=scale), (raw - shift) * scale


def _draw_scores(generator: Generator, count: int, rng: np.random.Generator, *, is_gaussian: bool) -> Array:
    modes = len(generator.scale)
    raw = rng.standard_normal((count, modes))
    if not is_gaussian:
        from qptwin.twin.networks import ScoreNetwork

        rng.integers(2**31)  # so that a seed gives the samples that it gave in earlier releases
        network = ScoreNetwork(generator.weights)
        # Latent vectors come from the encoder's distribution over all runs, not from N(0, 1), whose gaps
        # between a jumping device's levels would give samples that the device never shows.
        mean, deviation = generator.latents[:, np.resize(rng.permutation(generator.latents.shape[1]), count)]
        outputs = network.decode(mean + deviation * rng.standard_normal(mean.shape))
        raw = outputs[:, :modes] + raw * np.exp(network.log_extra_variance[:modes] / 2)
    return np.asarray((raw - generator.shift) * generator.scale)


def _learn_paper(runs: Runs, rng: np.random.Generator) -> Trained:
    """Train the paper's network on CPTP fits. The modes are the principal components of its samples."""
    from qptwin.twin import networks, training

    probes = probes_of(runs.design)
    pieces = np.array_split(runs.errors, 1 + runs.errors.size // 2**16)
    errors = runs.errors if runs.are_matrices else np.concatenate([least_squares(probes, p).value for p in pieces])
    chis = ptm_to_chi(errors)
    values, vectors = np.linalg.eigh(chis.mean(axis=0))
    factor = np.linalg.cholesky((vectors * np.maximum(values - EPSILON, EPSILON / 10)) @ vectors.conj().T)
    examples = np.stack([chis.real, chis.imag], axis=1)
    start = networks.PaperNetwork(draw_weights(paper_shapes(probes.size), np.array([factor.real, factor.imag]), rng))
    held, batch = rng.permutation(len(examples))[: _held_out_count(len(examples))], 32 if probes.size < 64 else 8
    network, losses = training.train(start, examples, held, rng, batch=batch, rate=2e-3, gain=1e-5)
    generator = Generator(network.weights, network.latents(examples), np.zeros(0), np.zeros(0))

    samples, freedom = _draw_paper(generator, DRAWS, rng), probes.size**2 - probes.size
    mean = samples.mean(axis=0)
    flat = (samples - mean).reshape(DRAWS, -1)
    modes = np.linalg.svd(flat, full_matrices=False)[2][: min(_PAPER_MODES, freedom)]
    directions = modes.reshape(-1, *mean.shape).copy()
    directions[:, 0] = 0
    leftover = float((probes.predict(errors[:200] - mean) ** 2).sum(axis=(1, 2, 3)).mean() / freedom)
    tables = probes.predict(mean[None])[0], probes.predict(directions)
    model = Model(runs.design, *tables, flat @ modes.T, len(errors), None, leftover)
    return Trained(replace(model, physical_qubits=runs.physical_qubits), generator, errors, losses)


def _draw_paper(generator: Generator, count: int, rng: np.random.Generator) -> Array:
    from qptwin.twin.networks import PaperNetwork

    rng.integers(2**31)  # as in `_draw_scores`
    network, pieces = PaperNetwork(generator.weights), 1 + count // 100
    latents = np.array_split(rng.standard_normal((count, PAPER_LATENTS)), pieces)
    return np.concatenate([chi_to_ptm(qprocess(network.decode(piece), 40)) for piece in latents])
