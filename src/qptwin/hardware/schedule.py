"""Which circuits go into which job, and the counts that the jobs add up to."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError
from qptwin.experiment.counts import Counts
from qptwin.experiment.design import MAX_FILE_CELLS, Design
from qptwin.experiment.neighbours import across_name
from qptwin.hardware.experiment import Experiment
from qptwin.hardware.rounds import Round, Site

MAX_EXECUTIONS = 10**7
"""Circuits times shots in a job. This limit and the next are IBM's, from its guide "Job limits"."""
MAX_INSTRUCTIONS = 26_800_000
"""Instructions of the control system, for each qubit in a job."""
MAX_CIRCUITS = 5000
"""No provider asks for this. It bounds the memory of a job, and what one failure costs."""
MAX_JOBS = 10_000

# Generous allowances of control instructions: for each gate, and for a circuit's reset, probes and readout.
_PER_GATE, _PER_CIRCUIT = 5, 200


@dataclass(frozen=True)
class Piece:
    """One job: the circuits from `start` up to `stop` of one run in one round.

    A provider may cut a job into batches, so only neighbouring circuits are sure to see the same drift. That is why a
    gate's circuit follows its identity's, in the same job. No two runs share a job.
    """

    round: int
    run: int
    start: int
    stop: int
    shots: int

    @property
    def size(self) -> int:
        return self.stop - self.start


@dataclass(frozen=True)
class Outcome:
    """What a job measured."""

    table: Array
    """[circuit, site, outcome]. An outcome's first bits are those of the measurements inside the process."""
    time: float | None


@dataclass(frozen=True, eq=False)
class Schedule:
    """An experiment cut into jobs."""

    experiment: Experiment
    rounds: tuple[Round, ...]
    pieces: tuple[Piece, ...]

    def circuits(self, piece: Piece) -> list[tuple[int, int]]:
        """The setting and the depth of each circuit of a job."""
        return experiment_in(self.experiment, self.rounds[piece.round]).circuits(piece.run)[piece.start : piece.stop]

    def shape(self, piece: Piece) -> tuple[int, int, int]:
        sites = self.rounds[piece.round]
        return piece.size, len(sites), 2 ** (self.experiment.gate.bits + len(sites[0].qubits))

    def split(self, number: int, parts: int) -> "Schedule":
        """A schedule with one job's shots shared among several. The new ones come last, so no job's number changes."""
        piece = self.pieces[number]
        if parts > piece.shots or len(self.pieces) + parts > MAX_JOBS:
            raise InputError("The circuits take too long for the time that a job may run. Use shorter or fewer ones.")
        first, *others = (replace(piece, shots=(piece.shots + k) // parts) for k in range(parts))
        return replace(self, pieces=(*self.pieces[:number], first, *self.pieces[number + 1 :], *others))

    def _by_run(self) -> dict[tuple[int, int], dict[int, Piece]]:
        """The jobs of each run and round, by their numbers."""
        members: dict[tuple[int, int], dict[int, Piece]] = {}
        for number, piece in enumerate(self.pieces):
            members.setdefault((piece.run, piece.round), {})[number] = piece
        return members

    def is_whole(self, shots: int) -> bool:
        """Whether the jobs give every circuit these shots."""
        plays, members = [experiment_in(self.experiment, sites) for sites in self.rounds], self._by_run()
        for (run, number), pieces in members.items():
            size = len(plays[number].circuits(run))
            totals = np.zeros(size + 1, np.int64)
            for piece in pieces.values():
                totals[piece.start : piece.stop] += piece.shots
            if totals[size] or (totals[:size] != shots).any():
                return False
        needed = [(r, k) for r in self.experiment.all_runs for k, each in enumerate(plays) if each.circuits(r)]
        return bool(members) and list(members) == needed

    def whole_runs(self, outcomes: Mapping[int, Outcome]) -> Iterator[tuple[int, Round, Outcome]]:
        """Each run of a round whose jobs are all among the `outcomes`, which are by the job's number, and their sum."""
        for (run, number), pieces in self._by_run().items():
            if pieces.keys() <= outcomes.keys():
                size = max(piece.stop for piece in pieces.values())
                total = np.zeros((size, *outcomes[min(pieces)].table.shape[1:]), np.int64)
                for k, piece in pieces.items():
                    total[piece.start : piece.stop] += outcomes[k].table
                times = [time for k in pieces if (time := outcomes[k].time) is not None]
                yield run, self.rounds[number], Outcome(total, float(np.mean(times)) if times else None)

    def counts(self, outcomes: Mapping[int, Outcome], notes: Callable[[Site], Sequence[str]]) -> list[Counts]:
        """The whole runs of a tomography."""
        runs: list[Counts] = []
        for run, sites, total in self.whole_runs(outcomes):
            experiment = experiment_in(self.experiment, sites)
            settings, depths = np.array(experiment.circuits(run)).T
            cells, variants = np.divmod(settings, len(experiment.gates))
            processes = sorted(set(zip(variants.tolist(), depths.tolist(), strict=True)))
            for (place, site), (variant, depth) in product(enumerate(sites), processes):
                design, chosen = experiment.design, (variants == variant) & (depths == depth)
                table = np.zeros((math.prod(design.shape[:2]), total.table.shape[2]), np.int64)
                table[cells[chosen]] = total.table[chosen, place]
                parts = np.moveaxis(table.reshape(*design.shape[:2], -1, design.shape[2]), 2, 0)
                if depth and experiment.is_state:
                    design, parts = Design.of_state(design.meas), parts[:, :1]
                mid = dict(zip(experiment.gate.outcomes, parts, strict=True)) if depth and len(parts) > 1 else None
                process, label = experiment.name(depth), str(run)
                if site.is_across:  # the label keeps its identity run apart from any other on this coupler
                    process = across_name(process, site.groups) if depth else process
                    label = across_name(label, site.groups)
                counts = Counts(
                    parts.sum(axis=0), design, process=process, run=label, mid=mid, time=total.time,
                    physical_qubits=site.qubits, together=len(sites) > 1 or site.is_across,
                    sweep=experiment.sweep(variant, depth), notes=notes(site) if depth else (),
                )  # fmt: skip
                runs.append(counts)
        return runs


def experiment_in(experiment: Experiment, sites: Round) -> Experiment:
    """The experiment that a round plays. Across couplers it is plain two-qubit tomography."""
    if not sites[0].is_across:
        return experiment
    return replace(experiment, design=Design.default(2), depths=(1,), sentinels=None, identity_runs=experiment.runs)


def schedule_of(
    experiment: Experiment, rounds: Sequence[Round], shots: int, *, circuits: int, most_shots: int, gates: int
) -> tuple[Schedule, list[str]]:
    """The jobs of an experiment, and warnings.

    Args:
        experiment: What is played.
        rounds: Where it is played.
        shots: For each circuit.
        circuits: The most circuits that a job may have.
        most_shots: The most shots that a job may have.
        gates: The most instructions that one repetition of the gate puts on a qubit.
    """
    plays = [experiment_in(experiment, sites) for sites in rounds]
    cells = sum(
        len(sites)
        * math.prod(each.design.shape)
        * (each.identity_runs + each.runs * len(each.depths) * len(each.gates))
        for sites, each in zip(rounds, plays, strict=True)
    )
    if cells > MAX_FILE_CELLS or len(rounds) * len(experiment.all_runs) > MAX_JOBS:
        raise InputError(f"The limits of one call are {MAX_JOBS:,} jobs and {MAX_FILE_CELLS:,} counts. Use fewer runs.")
    if _PER_CIRCUIT + _PER_GATE * gates * max(experiment.depths) > MAX_INSTRUCTIONS:
        raise InputError(f"{max(experiment.depths):,} repeats of this gate are more than a job can hold.")
    pieces: list[Piece] = []
    splits_a_setting = False
    for run in experiment.all_runs:
        for number, each in enumerate(plays):
            blocks = [depths for setting in each.settings if (depths := each.depths_of(run, setting))]
            if not blocks:
                continue
            widest = max(blocks, key=lambda depths: (len(depths), sum(depths)))
            passes = math.ceil(shots / min(most_shots, MAX_EXECUTIONS // len(widest)))
            if len(pieces) + passes > MAX_JOBS:
                raise InputError(f"This takes more than {MAX_JOBS:,} jobs. Use fewer shots or runs.")
            fitting = MAX_INSTRUCTIONS // (_PER_CIRCUIT * len(widest) + _PER_GATE * gates * sum(widest))
            room = min(circuits, MAX_EXECUTIONS // math.ceil(shots / passes), max(fitting * len(widest), 1))
            splits_a_setting |= room < len(widest)
            spans = _cut_spans([len(depths) for depths in blocks], room)
            pieces += [Piece(number, run, *span, (shots + k) // passes) for k in range(passes) for span in spans]
    if len(pieces) > MAX_JOBS:
        raise InputError(f"This takes {len(pieces):,} jobs, and the limit is {MAX_JOBS:,}. Use fewer shots or runs.")
    warning = "The jobs are too small to hold a gate beside its identity, so drift between jobs enters the result."
    return Schedule(experiment, tuple(rounds), tuple(pieces)), [warning] * splits_a_setting


def _cut_spans(blocks: list[int], room: int) -> list[tuple[int, int]]:
    """Cut a row of blocks of these lengths into spans of at most `room`. Only a longer block is itself cut.

    >>> _cut_spans([2, 2, 2], 5), _cut_spans([3, 1], 2)
    ([(0, 4), (4, 6)], [(0, 2), (2, 4)])
    """
    cuts, position = [0], 0
    for length in blocks:
        if position + length - cuts[-1] > room and position > cuts[-1]:
            cuts.append(position)
        position += length
        cuts += range(cuts[-1] + room, position, room)
    return list(zip(cuts, [*cuts[1:], position], strict=True))
