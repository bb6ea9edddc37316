"""The twin of one group of qubits. The twin of a chip has such a member for each qubit and coupler."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, plural, quoted
from qptwin.experiment.ancillas import TWINS_ANCILLAS
from qptwin.experiment.calibration import Calibration
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.design import Design, space_of
from qptwin.experiment.layout import in_design, is_part, trim_design
from qptwin.twin.check import Check, check_runs
from qptwin.twin.model import Model
from qptwin.twin.prediction import predict_alone
from qptwin.twin.recipes import Generator, learn
from qptwin.twin.runs import screen, training_runs
from qptwin.twin.sensor import Sensor
from qptwin.twin.summary import Training, summarise
from qptwin.twin.updating import join_new_runs

_BIASED = (
    "The twin learned from CPTP-fitted matrices. Such fits overstate small SPAM errors, so the corrected fidelity "
    "may be too high. Train the default recipe on counts for a number to publish."
)
_UNCALIBRATED = "The paper's recipe does not learn the device's spread, so the interval may miss drift."


@dataclass(frozen=True, eq=False)
class Member:
    """The twin of one group of qubits: its model, what draws its samples, and the record of its training."""

    model: Model
    generator: Generator
    training: Training
    file: str = ""

    @staticmethod
    def train(items: list[Counts] | Array, recipe: str, design: Design | None, seed: int) -> "Member":
        runs = training_runs(items, design)
        if recipe == "paper" and runs.design.levels > 2:
            raise InputError("The paper's recipe is for qubits. Use the default one.")
        runs = runs if recipe == "paper" else screen(runs)
        trained = learn(recipe, runs, np.random.default_rng(seed))
        return Member(trained.model, trained.generator, summarise(recipe, seed, runs, trained))

    def update(self, items: list[Counts] | Array, seed: int) -> "Member":
        old = self.training
        for run in items if isinstance(items, list) else ():
            self.check_design(run)
        # A stream of its own for each update, or the old runs would get the same noise every time.
        rng = np.random.default_rng([seed, old.runs])
        runs = screen(join_new_runs(self.model, items, rng))
        trained = learn(old.recipe, runs, rng)
        record = summarise(old.recipe, seed, runs, trained)
        is_biased = old.from_cptp_fits or runs.take(~runs.are_old).were_constrained()
        record = replace(record, screened_out=old.screened_out + record.screened_out, from_cptp_fits=is_biased)
        model = replace(trained.model, dispersion=max(trained.model.dispersion, self.model.dispersion))
        return Member(model, trained.generator, record)

    def check(self, runs: Sequence[Counts], groups: int = 1) -> Check:
        for run in runs:
            self.check_design(run)
        return check_runs(self.sensor, [in_design(run, self.model.design) for run in runs], groups)

    @cached_property
    def sensor(self) -> Sensor:
        return Sensor(self.model)

    @cached_property
    def digest(self) -> bytes:
        """A hash that tells this twin from any other."""
        arrays = self.model.mean, self.model.modes, self.model.draws
        return hashlib.sha256(repr(self.training).encode() + b"".join(a.tobytes() for a in arrays)).digest()

    @cached_property
    def alone(self) -> Calibration:
        """The calibration that it gives with no identity run."""
        record = self.training
        notes = (_BIASED,) * record.from_cptp_fits + (_UNCALIBRATED,) * (record.recipe == "paper")
        origin = f"{self.file or 'a twin'} of {plural(record.runs, 'run')}"
        return replace(predict_alone(self.model, self.digest.hex()[:16]), origin=origin, notes=notes)

    def check_design(self, counts: Counts) -> None:
        """Raise `InputError` unless counts are of its number of qubits, and of its pulses."""
        design = self.model.design
        if counts.design.is_heralded != design.is_heralded:
            cause = f"the twin learned from runs with{'out' * counts.design.is_heralded} --ancillas"
            raise InputError(f"{place(counts)}: {cause}. {TWINS_ANCILLAS}")
        if (space := space_of(counts.design)) != space_of(design):
            own = design.qubits if counts.levels == design.levels else space_of(design)
            raise InputError(f"{place(counts)}: has {space}, but the twin is for {own}.")
        if counts.design == design or is_part(counts.design, design):
            return
        used = trim_design(counts).design
        unknown = [p for p in used.preps if p not in design.preps] + [m for m in used.meas if m not in design.meas]
        are_parities = used.is_parity and design.is_parity
        if unknown or ((used.is_calibrated or design.is_calibrated) and not are_parities):
            what = f"the pulses {quoted(unknown[0])}" if unknown else "these probes"
            raise InputError(
                f"{place(counts)}: the twin was trained on another design, without {what}. SPAM errors depend on the "
                "pulses, so train a twin on identity runs of this design."
            )
