"""The public twin."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from qptwin._arrays import Array
from qptwin._errors import InputError, check_choice, check_integer, plural, quoted
from qptwin._files import PathLike
from qptwin._progress import progress
from qptwin.experiment.counts import Counts, in_design, place, trimmed
from qptwin.experiment.dataset import Dataset
from qptwin.experiment.design import Design
from qptwin.quantum.channel import Channel, channel_of
from qptwin.solvers.gaps import incompleteness
from qptwin.twin import recipes, storage
from qptwin.twin.model import Model
from qptwin.twin.prediction import expected
from qptwin.twin.runs import screened, training_runs
from qptwin.twin.sensor import ANOMALY_LEVEL, Check, RunCheck, Sensor
from qptwin.twin.sentinels import chosen_circuits
from qptwin.twin.summary import Training, latent_draws, summarise

_BIASED = (
    "The twin learned from CPTP-fitted matrices. Such fits overstate small SPAM errors, so the corrected fidelity "
    "may be too high. Train the default recipe on counts for a number to publish."
)
_UNCALIBRATED = "The paper's recipe does not learn the device's spread, so the interval may miss drift."


class Twin:
    """A generative model of a device's error matrix. Make one with `Twin.train` or `Twin.load`.

    Only training and `sample` run the network. Fitting and checking use samples stored with it, and need no JAX.
    """

    def __init__(self, model: Model, generator: recipes.Generator, training: Training) -> None:
        self._model, self._generator, self.training = model, generator, training
        self._sensor = Sensor(model)
        notes = (_BIASED,) * training.from_cptp_fits + (_UNCALIBRATED,) * (training.recipe == "paper")
        self._alone = replace(expected(model, model.mean, model.draws), notes=notes)

    @staticmethod
    def train(
        identity_runs: Sequence[Counts] | Dataset | Sequence[Channel] | ArrayLike,
        *,
        recipe: str = "default",
        design: Design | None = None,
        seed: int = 0,
    ) -> "Twin":
        """Learn from at least 20 identity runs on one to three qubits.

        Args:
            identity_runs: Their counts, a data set that has them, or their χ matrices [run, d², d²].
            recipe: "default" screens out anomalies and learns the drift without the shot noise. "paper" is
                Appendix D. "gaussian" is the default with a normal distribution in place of the network.
            design: For matrices, the design that they were measured with, if it is not the default one.
            seed: For the network's weights, the validation split and the samples.
        """
        check_choice("The recipe", recipe, recipes.RECIPES)
        check_integer("The seed", seed, 0)
        runs = training_runs(identity_runs, design)
        if recipe != "paper":
            runs = screened(runs)
        learned = recipes.learn(recipe, runs, np.random.default_rng(seed))
        return Twin(learned.model, learned.generator, summarise(recipe, int(seed), runs, learned))

    def save(self, path: PathLike) -> None:
        storage.save(path, self._model, self._generator, self.training)

    @staticmethod
    def load(path: PathLike) -> "Twin":
        return Twin(*storage.load(path))

    @property
    def design(self) -> Design:
        return self._model.design

    @property
    def qubits(self) -> int:
        return self.design.qubits

    @property
    def latents(self) -> Array:
        """A latent vector for each training run, as the encoder draws them: [run, latent]."""
        return latent_draws(self._generator.latents, self.training.seed)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What every result of this twin is warned of."""
        return self._alone.notes

    def sample(self, n: int, *, seed: int = 0) -> list[Channel]:
        """New error matrices. Those of the paper's recipe are CPTP; the others, like real ones, need not be."""
        check_integer("n", n, 1, 2**28 // 16**self.qubits)
        check_integer("The seed", seed, 0)
        ptms = recipes.sample(self.training.recipe, self._model, self._generator, n, np.random.default_rng(seed))
        return [channel_of(ptm) for ptm in ptms]

    def sentinels(self, n: int) -> list[tuple[str, str]]:
        """The n identity circuits that tell most about the device's state, as labels (prep, meas) of `design`.

        Each is the one that most lowers the variance that a fidelity has left, so a shorter list is the start of a
        longer one. Run them with a gate, in place of its identity run, and give them to `fit` as that run.

        >>> import qptwin
        >>> twin = Twin.train(qptwin.simulate(None, qptwin.Device(drift=0.03), runs=50), recipe="gaussian")
        >>> twin.sentinels(4)[:2] == twin.sentinels(2)
        True
        """
        check_integer("The number of sentinels", n, 0, int(self._model.measured.sum()))
        places = (divmod(place, len(self.design.meas)) for place in islice(chosen_circuits(self._model), n))
        return [(self.design.preps[prep], self.design.meas[meas]) for prep, meas in places]

    def check(self, identity_runs: Counts | Sequence[Counts] | Dataset) -> Check:
        """Test new identity runs, in time order, against the twin: each alone, and as a series for drift."""
        given = identity_runs.runs() if isinstance(identity_runs, Dataset) else identity_runs
        runs, checks = [], []
        with progress("Checking", 1 if isinstance(given, Counts) else len(given)) as advance:
            for run in [given] if isinstance(given, Counts) else given:
                if not isinstance(run, Counts):
                    raise InputError(f"Identity runs must be Counts, not {type(run).__name__}.")
                self._check_compatible(run)
                runs.append(in_design(run, self.design))
                p_value = (
                    0.0 if self._untestable(runs[-1]) else self._sensor.p_value(runs[-1], self._sensor.split(runs[-1]))
                )
                checks.append(RunCheck(run.run, p_value < ANOMALY_LEVEL, p_value))
                advance(1)
        return self._sensor.check(runs, checks)

    def __repr__(self) -> str:
        record = self.training
        return f"<Twin: {plural(self.qubits, 'qubit')}, {record.recipe} recipe, {plural(record.runs, 'run')}>"

    def _untestable(self, run: Counts) -> str | None:
        return incompleteness(self.design, run.measured & self._model.measured)

    def _check_compatible(self, counts: Counts) -> None:
        if counts.qubits != self.qubits:
            raise InputError(
                f"{place(counts)}: has {plural(counts.qubits, 'qubit')}, but the twin is for {self.qubits}."
            )
        if counts.design == self.design:
            return
        used = trimmed(counts).design
        unknown = [p for p in used.preps if p not in self.design.preps] + [
            m for m in used.meas if m not in self.design.meas
        ]
        if unknown or used.is_calibrated or self.design.is_calibrated:
            what = f"the pulses {quoted(unknown[0])}" if unknown else "these probes"
            raise InputError(
                f"{place(counts)}: the twin was trained on another design, without {what}. SPAM errors depend on the "
                "pulses, so train a twin on identity runs of this design."
            )


def digest(twin: Twin) -> bytes:
    """What tells one twin from another."""
    arrays = twin._model.mean, twin._model.modes, twin._model.draws
    return hashlib.sha256(repr(twin.training).encode() + b"".join(a.tobytes() for a in arrays)).digest()


def busiest_latents(twin: Twin) -> Array:
    """The two latent coordinates whose means vary most, which are the ones that the network uses."""
    return np.sort(np.argsort(-twin._generator.latents[0].std(axis=0))[:2])
