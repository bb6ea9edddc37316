"""The public twin."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress, product

import numpy as np
from numpy.typing import ArrayLike

from qptwin._arrays import Array
from qptwin._errors import InputError, check_choice, check_integer, plural, quoted
from qptwin._files import PathLike
from qptwin.experiment.ancillas import TWINS_ANCILLAS, Ancillas, checked_ancillas, heralded, joint_circuit
from qptwin.experiment.calibration import Calibration
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.dataset import Dataset
from qptwin.experiment.design import Design
from qptwin.experiment.layout import in_design, is_part, trimmed
from qptwin.quantum.channel import Channel
from qptwin.twin import recipes, storage
from qptwin.twin.advice import advice
from qptwin.twin.check import Check, checked
from qptwin.twin.model import Model
from qptwin.twin.prediction import expected
from qptwin.twin.prior import Mixture, prior_of
from qptwin.twin.runs import listed, screened, training_runs
from qptwin.twin.sensor import Sensor
from qptwin.twin.sentinels import chosen_circuits
from qptwin.twin.summary import Training, latent_draws, summarise
from qptwin.twin.updating import with_new_runs

_BIASED = (
    "The twin learned from CPTP-fitted matrices. Such fits overstate small SPAM errors, so the corrected fidelity "
    "may be too high. Train the default recipe on counts for a number to publish."
)
_UNCALIBRATED = "The paper's recipe does not learn the device's spread, so the interval may miss drift."


class Twin:
    """A generative model of a device's error matrix. Make one with `Twin.train` or `Twin.load`.

    Only training and `sample` run the network. Fitting and checking use samples stored with it, and need no JAX.

    >>> import qptwin
    >>> device = qptwin.Device(readout_01=0.01, readout_10=0.03)
    >>> twin = qptwin.Twin.train(qptwin.simulate(None, device, runs=30), recipe="gaussian")
    >>> result = qptwin.fit(qptwin.simulate("X90", device, identity=False)["X90"], twin=twin)
    >>> result.method, round(result.process_fidelity.value, 1)
    ('ml', 1.0)
    >>> twin.save("device.twin")
    >>> qptwin.Twin.load("device.twin").sample(5)[0].ptm.shape
    (4, 4)
    >>> len(twin.check(qptwin.simulate(None, device, runs=3, seed=1)).runs)
    3
    """

    def __init__(self, model: Model, generator: recipes.Generator, training: Training, file: str = "") -> None:
        self._model, self._generator, self._file = model, generator, file
        self.training = training
        """The `Training` record: the recipe, the runs that were screened out, and what the twin saves."""
        self._sensor = Sensor(model)

    @cached_property
    def _alone(self) -> Calibration:
        record = self.training
        notes = (_BIASED,) * record.from_cptp_fits + (_UNCALIBRATED,) * (record.recipe == "paper")
        origin = f"{self._file or 'a twin'} of {plural(record.runs, 'run')}"
        return replace(expected(self._model, digest(self).hex()[:16], origin), notes=notes)

    @cached_property
    def _prior(self) -> Mixture:
        return prior_of(self._model)

    @staticmethod
    def train(
        identity_runs: Sequence[Counts] | Dataset | Sequence[Channel] | ArrayLike,
        *,
        recipe: str = "default",
        design: Design | None = None,
        ancillas: Ancillas = None,
        seed: int = 0,
    ) -> "Twin":
        """Learn from at least 20 identity runs on one to three qubits. With times, it learns how fast they drift.

        Args:
            identity_runs: Their counts, a data set that has them, or their χ matrices [run, d², d²], oldest first.
            recipe: "default" screens out anomalies, learns the drift without the shot noise, and keeps the network or
                a normal distribution, whichever predicts held-out runs better. "network" and "gaussian" make that
                choice for it. "paper" is Appendix D.
            design: For matrices, the design that they were measured with, if it is not the default one.
            ancillas: The qubits that are ancillas, as in `fit`. The twin then learns the entangling gate too.
            seed: For the network's weights and the samples.

        >>> import qptwin
        >>> qptwin.Twin.train(qptwin.simulate(None, qptwin.Device(readout_10=0.03), runs=30), recipe="gaussian")
        <Twin: 1 qubit, gaussian recipe, 30 runs>
        """
        check_choice("The recipe", recipe, recipes.RECIPES)
        check_integer("The seed", seed, 0)
        runs = training_runs(listed(identity_runs, ancillas), design)
        if recipe != "paper":
            runs = screened(runs)
        learned = recipes.learn(recipe, runs, np.random.default_rng(seed))
        return Twin(learned.model, learned.generator, summarise(recipe, int(seed), runs, learned))

    def update(
        self,
        identity_runs: Sequence[Counts] | Dataset | Sequence[Channel] | ArrayLike,
        *,
        ancillas: Ancillas = None,
        seed: int = 0,
    ) -> "Twin":
        """A new twin that has learned from further whole identity runs too. It needs none of the old data.

        Runs that the twin already has are skipped. This twin stays as it is. `ancillas` is as in `train`.

        >>> import qptwin
        >>> runs = qptwin.simulate(None, qptwin.Device(readout_10=0.03), runs=35).runs()
        >>> qptwin.Twin.train(runs[:30], recipe="gaussian").update(runs[25:])
        <Twin: 1 qubit, gaussian recipe, 35 runs>
        """
        check_integer("The seed", seed, 0)
        old, given = self.training, listed(identity_runs, ancillas)
        if old.recipe == "paper":
            raise InputError("A twin of the paper's recipe keeps nothing of its runs. Train a new one on all of them.")
        for run in given if isinstance(given, list) else ():
            self._check_own(run)
        # A stream of its own for each update, or the old runs would get the same noise every time.
        rng = np.random.default_rng([seed, old.runs])
        runs = screened(with_new_runs(self._model, given, rng))
        learned = recipes.learn(old.recipe, runs, rng)
        record = summarise(old.recipe, int(seed), runs, learned)
        biased = old.from_cptp_fits or runs.taken(~runs.remembered).were_constrained()
        record = replace(record, screened_out=old.screened_out + record.screened_out, from_cptp_fits=biased)
        model = replace(learned.model, dispersion=max(learned.model.dispersion, self._model.dispersion))
        return Twin(model, learned.generator, record)

    def save(self, path: PathLike) -> None:
        """Write the twin to a file, a zip of JSON and NumPy arrays. It replaces only another twin."""
        storage.save(path, self._model, self._generator, self.training)

    @staticmethod
    def load(path: PathLike) -> "Twin":
        """Read a twin that `save` or `qptwin train` wrote, in any release. Nothing is unpickled or run."""
        return Twin(*storage.load(path), str(path))

    @property
    def design(self) -> Design:
        """The pulses of its identity runs. It corrects only gates that were measured with these."""
        return self._model.design

    @property
    def qubits(self) -> int:
        """The number of qubits, from 1 to 3."""
        return self.design.qubits

    @property
    def latents(self) -> Array:
        """A latent vector for each training run, as the encoder draws them: [run, latent]."""
        return latent_draws(self._generator.latents, self.training.seed)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What every result of this twin is warned of."""
        return self._alone.notes

    @property
    def advice(self) -> tuple[str, ...]:
        """What training found: whether the network beats a Gaussian, what the twin saves, how often to recalibrate."""
        return tuple(advice(self._model, self.training))

    def sample(self, n: int, *, seed: int = 0) -> list[Channel]:
        """New error matrices. Those of the paper's recipe are CPTP; the others, like real ones, need not be."""
        check_integer("n", n, 1, 2**28 // 16**self.qubits)
        check_integer("The seed", seed, 0)
        ptms = recipes.sample(self.training.recipe, self._model, self._generator, n, np.random.default_rng(seed))
        return [Channel(ptm) for ptm in ptms]

    def sentinels(self, n: int) -> list[tuple[str, str]]:
        """The n identity circuits that tell most about the device's state, as labels (prep, meas) of `design`.

        Each is the one that most lowers the variance that a fidelity has left, so a shorter list is the start of a
        longer one. Run them with a gate, in place of its identity run, and give them to `fit` as that run. A twin
        that learned with ancillas names whole circuits, with the ancillas last.

        >>> import qptwin
        >>> twin = qptwin.Twin.train(qptwin.simulate(None, qptwin.Device(drift=0.03), runs=50), recipe="gaussian")
        >>> twin.sentinels(4)[:2] == twin.sentinels(2)
        True
        """
        circuits = [joint_circuit(*labels) for labels in product(self.design.preps, self.design.meas)]
        check_integer("The number of sentinels", n, 0, len(set(compress(circuits, self._model.measured.flat))))
        chosen, places = dict[tuple[str, str], None](), chosen_circuits(self._model)
        while len(chosen) < n:
            chosen[circuits[next(places)]] = None
        return list(chosen)

    def check(self, identity_runs: Counts | Sequence[Counts] | Dataset, *, ancillas: Ancillas = None) -> Check:
        """Test new identity runs, whole or only sentinels, against the twin: each alone, and as a series for drift.

        Runs without times must be in time order. `ancillas` is as in `train`.
        """
        given = identity_runs.runs() if isinstance(identity_runs, Dataset) else identity_runs
        runs = [given] if isinstance(given, Counts) else list(given)
        for run in runs:
            if not isinstance(run, Counts):
                raise InputError(f"Identity runs must be Counts, not {type(run).__name__}.")
        runs = [heralded(run, checked_ancillas(ancillas)) for run in runs]
        for run in runs:
            self._check_own(run)
        return checked(self._sensor, self._prior, [in_design(run, self.design) for run in runs])

    def __repr__(self) -> str:
        record = self.training
        return f"<Twin: {plural(self.qubits, 'qubit')}, {record.recipe} recipe, {plural(record.runs, 'run')}>"

    def _elsewhere(self, counts: Counts) -> str | None:
        """Why counts on other physical qubits are none of this twin's business."""
        mine = self._model.physical_qubits
        if mine is None or counts.physical_qubits in (None, mine):
            return None
        return f"{place(counts)}: the twin is for qubit{'s' * (len(mine) > 1)} {' '.join(map(str, mine))}."

    def _check_own(self, counts: Counts) -> None:
        if cause := self._elsewhere(counts):
            raise InputError(cause)
        self._check_compatible(counts)

    def _check_compatible(self, counts: Counts) -> None:
        if counts.design.is_heralded != self.design.is_heralded:
            learned = f"the twin learned from runs with{'out' * counts.design.is_heralded} --ancillas"
            raise InputError(f"{place(counts)}: {learned}. {TWINS_ANCILLAS}")
        if counts.qubits != self.qubits:
            raise InputError(
                f"{place(counts)}: has {plural(counts.qubits, 'qubit')}, but the twin is for {self.qubits}."
            )
        if counts.design == self.design or is_part(counts.design, self.design):
            return
        used = trimmed(counts).design
        unknown = [p for p in used.preps if p not in self.design.preps] + [
            m for m in used.meas if m not in self.design.meas
        ]
        are_parities = used.is_parity and self.design.is_parity
        if unknown or ((used.is_calibrated or self.design.is_calibrated) and not are_parities):
            what = f"the pulses {quoted(unknown[0])}" if unknown else "these probes"
            raise InputError(
                f"{place(counts)}: the twin was trained on another design, without {what}. SPAM errors depend on the "
                "pulses, so train a twin on identity runs of this design."
            )


def digest(twin: Twin) -> bytes:
    """What tells one twin from another."""
    arrays = twin._model.mean, twin._model.modes, twin._model.draws
    return hashlib.sha256(repr(twin.training).encode() + b"".join(a.tobytes() for a in arrays)).digest()


def serves(twin: Twin, counts: Counts) -> bool:
    """Whether counts are of a twin's qubits and pulses."""
    try:
        twin._check_own(counts)
    except InputError:
        return False
    return True


def model_of(twin: Twin) -> Model:
    return twin._model


def busiest_latents(twin: Twin) -> Array:
    """The two latent coordinates whose means vary most, which are the ones that the network uses."""
    return np.sort(np.argsort(-twin._generator.latents[0].std(axis=0))[:2])
