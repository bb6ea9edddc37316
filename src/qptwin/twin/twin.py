"""The public twin, of one group of qubits or of a chip."""

from collections.abc import Callable, Sequence
from itertools import compress, product

import numpy as np
from numpy.typing import ArrayLike

from qptwin._arrays import Array
from qptwin._errors import InputError, check_choice, check_integer, plural
from qptwin._files import PathLike
from qptwin._progress import progress
from qptwin.experiment.ancillas import Ancillas, joint_circuit
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.dataset import Dataset
from qptwin.experiment.design import Design, space_of
from qptwin.experiment.neighbours import Group, groups_in_words
from qptwin.quantum.channel import Channel
from qptwin.twin import recipes, storage
from qptwin.twin.advice import advice_lines
from qptwin.twin.check import Check, join_checks
from qptwin.twin.member import Member
from qptwin.twin.runs import parse_runs
from qptwin.twin.sentinels import choose_circuits
from qptwin.twin.summary import Training, draw_latents

IdentityRuns = Sequence[Counts] | Dataset | Sequence[Channel] | ArrayLike


class Twin:
    """A generative model of a device's error matrix. Make one with `Twin.train` or `Twin.load`.

    The twin of a chip holds one for each qubit and coupler, which `on` gives. Ask that one for `training`, `latents`
    and `sample`. Only training and `sample` run the network. Fitting and checking use stored samples, and need no JAX.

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

    def __init__(self, members: Sequence[Member], faults: Sequence[str] = ()) -> None:
        ordered = sorted(members, key=lambda each: (each.model.design.qubits, each.model.physical_qubits or ()))
        self._members, self._faults = {member.model.physical_qubits: member for member in ordered}, tuple(faults)

    @staticmethod
    def train(
        identity_runs: IdentityRuns,
        *,
        recipe: str = "default",
        design: Design | None = None,
        ancillas: Ancillas = None,
        seed: int = 0,
    ) -> "Twin":
        """Learn from at least 20 identity runs on one to three qubits. With times, it learns how fast they drift.

        Runs on several groups of physical qubits give the twin of a chip. A group that cannot be learned is left out,
        and named in `warnings`.

        Args:
            identity_runs: Their counts, a data set that has them, or their χ matrices [run, d², d²], oldest first.
            recipe: "default" screens out anomalies, and learns the drift without the shot noise as a normal
                distribution. With 100 runs or more that drift, it takes a network if that predicts held-out runs
                better. "network" and "gaussian" make that choice for it. "paper" is Appendix D.
            design: For matrices, the design that they were measured with, if it is not the default one.
            ancillas: The qubits that are ancillas, as in `fit`. The twin then learns the entangling gate too.
            seed: For the network's weights and the samples.

        >>> import qptwin
        >>> qptwin.Twin.train(qptwin.simulate(None, qptwin.Device(readout_10=0.03), runs=30), recipe="gaussian")
        <Twin: 1 qubit, gaussian recipe, 30 runs>
        """
        check_choice("The recipe", recipe, recipes.RECIPES)
        check_integer("The seed", seed, 0)
        items = parse_runs(identity_runs, ancillas)
        if isinstance(items, list) and len({run.physical_qubits for run in items} - {None}) > 1:
            return Twin(*_learn_groups(items, lambda _, runs: Member.train(runs, recipe, design, int(seed))))
        return Twin([Member.train(items, recipe, design, int(seed))])

    def update(self, identity_runs: IdentityRuns, *, ancillas: Ancillas = None, seed: int = 0) -> "Twin":
        """A new twin that has learned from further whole identity runs too. It needs none of the old data.

        Runs that the twin already has are skipped. This twin stays as it is. `ancillas` is as in `train`. The twin of
        a chip keeps the groups that have no new runs, and learns those that it lacks.

        >>> import qptwin
        >>> runs = qptwin.simulate(None, qptwin.Device(readout_10=0.03), runs=35).runs()
        >>> qptwin.Twin.train(runs[:30], recipe="gaussian").update(runs[25:])
        <Twin: 1 qubit, gaussian recipe, 35 runs>
        """
        check_integer("The seed", seed, 0)
        items, recipe = parse_runs(identity_runs, ancillas), members_of(self)[0].training.recipe
        if recipe == "paper":
            raise InputError("A twin of the paper's recipe keeps nothing of its runs. Train a new one on all of them.")
        if len(self._members) == 1 or not isinstance(items, list) or not items:
            self._check_one_group(items if isinstance(items, list) else [])
            return Twin([self._only.update(items, int(seed))])

        def learn(group: Group, runs: list[Counts]) -> Member:
            old = self._members.get(group)
            return Member.train(runs, recipe, None, int(seed)) if old is None else old.update(runs, int(seed))

        members, faults = _learn_groups(items, learn)
        return Twin([*self._members.values(), *members], faults)

    def save(self, path: PathLike) -> None:
        """Write the twin to a file, a zip of JSON and NumPy arrays. It replaces only another twin."""
        storage.save(path, members_of(self))

    @staticmethod
    def load(path: PathLike) -> "Twin":
        """Read a twin that `save` or `qptwin train` wrote, in any release. Nothing is unpickled or run."""
        return Twin(storage.load(path))

    @property
    def groups(self) -> tuple[Group, ...]:
        """The physical qubits of each qubit or coupler that it has learned. It is empty if the runs named none."""
        return tuple(group for group in self._members if group is not None)

    def on(self, *physical_qubits: int) -> "Twin":
        """The twin of these physical qubits alone, in this order.

        >>> import qptwin
        >>> runs = qptwin.simulate(None, qptwin.Device(readout_10=0.03), runs=40).runs()
        >>> chip = qptwin.Twin.train([run.replace(physical_qubits=[k % 2]) for k, run in enumerate(runs)])
        >>> chip.groups, chip.on(1)
        (((0,), (1,)), <Twin: 1 qubit, default recipe, 20 runs>)
        """
        if physical_qubits not in self._members:
            raise InputError(f"The twin has not learned {groups_in_words([physical_qubits])}.")
        return Twin([self._members[physical_qubits]])

    @property
    def _only(self) -> Member:
        if len(self._members) > 1:
            raise InputError(f"This needs the twin of one qubit or coupler. {self._take_one}")
        return members_of(self)[0]

    @property
    def _take_one(self) -> str:
        return f"Take one from the chip's, as in twin.on({', '.join(map(str, self.groups[0]))})."

    @property
    def training(self) -> Training:
        """The `Training` record: the recipe, the runs that were screened out, and what the twin saves."""
        return self._only.training

    @property
    def design(self) -> Design:
        """The pulses of its identity runs. It corrects only gates that were measured with these."""
        first, *others = (member.model.design for member in self._members.values())
        if any(design != first for design in others):
            raise InputError(f"The twin's qubits and couplers have different designs. {self._take_one}")
        return first

    @property
    def qubits(self) -> int:
        """The number of qubits of a gate that it corrects, from 1 to 3."""
        return self.design.qubits

    @property
    def latents(self) -> Array:
        """A latent vector for each training run, [run, latent]: as the encoder draws it, or else its scaled scores."""
        latents, history = self._only.generator.latents, self._only.model.history
        if latents.size or history is None:
            return draw_latents(latents, self.training.seed)
        return np.asarray(history.scores / np.maximum(history.scores.std(axis=0), 1e-300))

    @property
    def warnings(self) -> tuple[str, ...]:
        """What every result of this twin is warned of, and the groups of a chip that training has just left out."""
        return (*dict.fromkeys(note for each in self._members.values() for note in each.alone.notes), *self._faults)

    @property
    def advice(self) -> tuple[str, ...]:
        """What training found: whether the network beats a Gaussian, what the twin saves, how often to recalibrate."""
        return tuple(
            f"{groups_in_words([group]).capitalize()}: {line}" if group and len(self._members) > 1 else line
            for group, member in self._members.items()
            for line in advice_lines(member.model, member.training)
        )

    def sample(self, n: int, *, seed: int = 0) -> list[Channel]:
        """New error matrices. Those of the paper's recipe are CPTP; the others, like real ones, need not be."""
        member = self._only
        check_integer("n", n, 1, 2**28 // self.design.shape[2] ** 4)
        check_integer("The seed", seed, 0)
        ptms = recipes.sample(self.training.recipe, member.model, member.generator, n, np.random.default_rng(seed))
        return [Channel(ptm) for ptm in ptms]

    def sentinels(self, n: int) -> list[tuple[str, str]]:
        """The n identity circuits that tell most about the device's state, as labels (prep, meas) of `design`.

        Each is the one that most lowers the variance that a fidelity has left, so a shorter list is the start of a
        longer one. Run them with a gate, in place of its identity run, and give them to `fit` as that run. A twin
        that learned with ancillas names whole circuits, with the ancillas last. The twin of a chip names one list
        for all its groups, if they share a design.

        >>> import qptwin
        >>> twin = qptwin.Twin.train(qptwin.simulate(None, qptwin.Device(drift=0.03), runs=50), recipe="gaussian")
        >>> twin.sentinels(4)[:2] == twin.sentinels(2)
        True
        """
        models = [member.model for member in self._members.values()]
        circuits = [joint_circuit(*labels) for labels in product(self.design.preps, self.design.meas)]
        measured = np.all([model.measured.ravel() for model in models], axis=0)
        check_integer("The number of sentinels", n, 0, len(set(compress(circuits, measured))))
        sentinels, places = dict[tuple[str, str], None](), choose_circuits(*models)
        while len(sentinels) < n:
            sentinels[circuits[next(places)]] = None
        return list(sentinels)

    def check(self, identity_runs: Counts | Sequence[Counts] | Dataset, *, ancillas: Ancillas = None) -> Check:
        """Test new identity runs, whole or only sentinels, against the twin: each alone, and as a series for drift.

        Runs without times must be in time order. `ancillas` is as in `train`. The twin of a chip tests each of its
        groups apart, and passes over those that it has not learned.
        """
        runs = parse_runs(identity_runs, ancillas)
        if not isinstance(runs, list):
            raise InputError("Identity runs must be Counts.")
        if len(self._members) == 1:
            self._check_one_group(runs)
            return self._only.check(runs)
        groups, checks = _by_group(runs), {}
        if runs and groups.keys().isdisjoint(self._members):
            member_for(self, runs[0])  # raises
        tested = [group for group in self.groups if group in groups]
        with progress("Checking", len(tested)) as advance:
            for group in tested:
                checks[group] = self._members[group].check(groups[group], len(tested))
                advance(1)
        return join_checks(checks, [run.physical_qubits for run in runs])

    def _check_one_group(self, runs: list[Counts]) -> None:
        for run in runs:
            member_for(self, run)
        if len(groups := {run.physical_qubits: run for run in runs if run.physical_qubits}) > 1:
            first, second, *_ = map(place, groups.values())
            raise InputError(f"{second}: is on other qubits than {first}, but the twin is for one group.")

    def __repr__(self) -> str:
        record = members_of(self)[0].training
        if len(self._members) > 1:
            return f"<Twin: {len(self._members)} groups of qubits, {record.recipe} recipe>"
        return f"<Twin: {space_of(self.design)}, {record.recipe} recipe, {plural(record.runs, 'run')}>"


def _by_group(runs: list[Counts]) -> dict[Group, list[Counts]]:
    groups: dict[Group, list[Counts]] = {}
    for run in runs:
        if run.physical_qubits is None:
            raise InputError(f"{place(run)}: names no physical qubits, which the twin of a chip needs.")
        groups.setdefault(run.physical_qubits, []).append(run)
    return groups


def _learn_groups(runs: list[Counts], learn: Callable[[Group, list[Counts]], Member]) -> tuple[list[Member], list[str]]:
    """A member for each group of qubits that can be learned, and why each of the others cannot."""
    groups, members, faults = _by_group(runs), [], []
    with progress("Training", len(groups)) as advance:
        for group, own in groups.items():
            try:
                members.append(learn(group, own))
            except InputError as error:
                faults.append(f"Nothing was learned of {groups_in_words([group])}. {error}")
            advance(1)
    if not members:
        raise InputError(faults[0])
    return members, faults


def members_of(twin: Twin) -> list[Member]:
    """The twin of each group of qubits, the smallest groups first."""
    return list(twin._members.values())


def member_for(twin: Twin, counts: Counts) -> Member:
    """The member of the counts' physical qubits. Raises `InputError` if there is none."""
    group = counts.physical_qubits
    if group in twin._members:
        return twin._members[group]
    if len(twin._members) > 1:
        _by_group([counts])  # raises if they name no qubits
        raise InputError(f"{place(counts)}: the twin has not learned {groups_in_words([group or ()])}.")
    if group is not None and twin.groups:
        raise InputError(f"{place(counts)}: the twin is for {groups_in_words([twin.groups[0]])}.")
    return twin._only


def serves(twin: Twin, counts: Counts) -> bool:
    """Whether the twin can correct these counts: it knows their qubits and their pulses."""
    try:
        member_for(twin, counts).check_design(counts)
    except InputError:
        return False
    return True


def of_size(twin: Twin, qubits: int) -> Twin:
    """The part of a chip's twin for gates on so many qubits. It is the whole twin if there is no such part."""
    return Twin([member for member in members_of(twin) if member.model.design.qubits == qubits] or members_of(twin))


def digest(twin: Twin) -> bytes:
    """A hash that tells one twin from another."""
    return b"".join(member.digest for member in members_of(twin))


def busiest_latents(twin: Twin) -> Array:
    """The two latent coordinates whose means vary most, which are those that a network uses; or the first two."""
    means = twin._only.generator.latents[0]
    return np.sort(np.argsort(-means.std(axis=0))[:2]) if means.size else np.arange(2) % twin.latents.shape[1]


def as_twin(twin: Twin | PathLike | None) -> Twin | None:
    """The twin itself, or the one in a file."""
    return twin if twin is None or isinstance(twin, Twin) else Twin.load(twin)
