"""How a twin was trained, and how well."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from qptwin._arrays import Array
from qptwin._version import __version__
from qptwin.experiment.noise import ShotNoise, smooth_frequencies
from qptwin.twin.dynamics import correlation_times, exceeds_noise
from qptwin.twin.model import trace_weights
from qptwin.twin.recipes import Trained
from qptwin.twin.runs import Runs
from qptwin.twin.sentinels import savings


@dataclass(frozen=True)
class Training:
    """The record of a twin's training. Means and spreads are of χ₀₀, the identity's process fidelity."""

    recipe: str
    """What `Twin.train` was given."""
    seed: int
    """The same."""
    version: str
    """Of the qptwin that trained it."""
    runs: int
    """How many identity runs it learned from."""
    screened_out: tuple[str, ...]
    """The runs that were left out as anomalous."""
    training_loss: tuple[float, ...]
    """One value for each round of 100 steps."""
    validation_loss: tuple[float, ...]
    """The same for the held-out runs."""
    latent_mean: tuple[float, ...]
    """Of the latent vectors that the encoder draws for the training runs; 0 if they are standard normal."""
    latent_spread: tuple[float, ...]
    """Their standard deviations; 1 if they are standard normal."""
    latent_distance: float | None
    """The largest Kolmogorov–Smirnov distance of a latent coordinate from the standard normal."""
    data_mean: float
    """The mean of χ₀₀ over the training runs."""
    data_spread: float
    """Its standard deviation."""
    shot_noise: float | None
    """The standard deviation that shot noise alone gives; None without shot numbers."""
    twin_mean: float
    """The mean of χ₀₀ over the twin's samples."""
    twin_spread: float
    """Its standard deviation."""
    from_cptp_fits: bool
    """Whether it learned from matrices that a CPTP fit has biased."""
    chosen: str = "network"
    """What the samples come from: "network" or "gaussian"."""
    network_gain: float | None = None
    """By how much the network's log density of a held-out run exceeds the Gaussian's, on average. None if
    no network was trained."""
    network_gain_stderr: float | None = None
    """Its standard error."""
    sentinels: int | None = None
    """How many give EM-QPT's error with the fewest shots."""
    saving: float | None = None
    """The share of EM-QPT's shots that each gate then saves. None without shot numbers."""
    break_even: int | None = None
    """From this many gates on, that has paid for the training runs. None if the twin is not worth its circuits."""
    correlation_times: tuple[float, ...] = ()
    """For each dimension of drift, slowest first, the seconds in which its correlation falls to 1/e. They are 0
    if that is sooner than the runs follow each other, and at most the time that the runs span."""
    partial_runs: int = 0
    """How many runs were left out because they hold only sentinels."""

    @property
    def drift_spread(self) -> float | None:
        """The data's spread without its shot noise: what the default recipe's samples should show."""
        return None if self.shot_noise is None else max(self.data_spread**2 - self.shot_noise**2, 0) ** 0.5

    @property
    def is_stable(self) -> bool:
        """Whether shot noise explains the data's spread. `drift_spread` is then chance, and so is `twin_spread`."""
        return bool(self.shot_noise and not exceeds_noise((self.data_spread / self.shot_noise) ** 2, self.runs))


def draw_latents(latents: Array, seed: int) -> Array:
    """One draw of the encoder for each training run, [run, latent]."""
    return np.asarray(latents[0] + latents[1] * np.random.default_rng(seed).standard_normal(latents[0].shape))


def summarise(recipe: str, seed: int, runs: Runs, trained: Trained) -> Training:
    """The record of a training."""
    model, size = trained.model, runs.errors.shape[-1]
    data = np.trace(trained.errors, axis1=1, axis2=2) / size
    samples = np.vdot(trace_weights(model.design, model.measured), model.mean) + model.draws @ model.effect
    shot_noise = None
    if runs.shots is not None and recipe != "paper":
        weights = trace_weights(runs.design, runs.measured)
        images = ShotNoise(smooth_frequencies(runs.tables, runs.shots), runs.shots).apply(weights[None])
        shot_noise = float(np.sqrt(np.vdot(images.mean(axis=0), weights)))
    latents = draw_latents(trained.generator.latents, seed)
    levels = np.vectorize(NormalDist().cdf, otypes=[float])(np.sort(latents, axis=0))
    gaps = np.abs(levels - (np.arange(len(latents))[:, None] + 0.5) / len(latents)) + 0.5 / len(latents)
    comparison, (sentinels, saving, break_even) = trained.comparison, savings(model)
    return Training(
        recipe=recipe,
        seed=seed,
        version=__version__,
        runs=model.runs,
        screened_out=runs.dropped,
        training_loss=tuple(trained.losses[:, 0].tolist()),
        validation_loss=tuple(trained.losses[:, 1].tolist()),
        latent_mean=tuple(latents.mean(axis=0).tolist()),
        latent_spread=tuple(latents.std(axis=0).tolist()),
        latent_distance=float(gaps.max()) if gaps.size else None,
        data_mean=float(data.mean()),
        data_spread=float(data.std(ddof=1)),
        shot_noise=shot_noise,
        twin_mean=float(samples.mean()),
        twin_spread=float(samples.std()),
        from_cptp_fits=runs.were_constrained() or (recipe == "paper" and not runs.are_matrices),
        chosen="gaussian" if model.is_gaussian else "network",
        network_gain=None if comparison is None else comparison.gain,
        network_gain_stderr=None if comparison is None else comparison.stderr,
        sentinels=sentinels,
        saving=saving,
        break_even=break_even,
        correlation_times=correlation_times(model),
        partial_runs=runs.partial,
    )
