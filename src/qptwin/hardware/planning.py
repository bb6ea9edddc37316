"""The jobs that an experiment takes on one provider, and their preview."""

from functools import reduce

from qptwin.hardware.experiment import Experiment
from qptwin.hardware.preview import Preview, by_text
from qptwin.hardware.provider import Provider
from qptwin.hardware.qiskit_circuits import Assembler
from qptwin.hardware.rounds import Round, groups_of
from qptwin.hardware.schedule import MAX_CIRCUITS, MAX_EXECUTIONS, Piece, Schedule, schedule_of


def plan_jobs(
    experiment: Experiment,
    rounds: list[Round],
    cautions: list[str],
    provider: Provider,
    assembler: Assembler,
    shots: int,
    circuits_per_job: int | None,
) -> tuple[Schedule, Preview]:
    """The jobs of an experiment, and their preview with the `cautions` among its warnings.

    If anything cannot be played it raises now, and not after the first jobs were paid for.
    """
    gates = {group: assembler.gates(group) for group in groups_of(rounds)}
    schedule, limits = schedule_of(
        experiment,
        rounds,
        shots,
        circuits=min(circuits_per_job or MAX_CIRCUITS, provider.most_circuits or MAX_CIRCUITS),
        most_shots=provider.most_shots or MAX_EXECUTIONS,
        gates=max(gate.circuit.depth() for each in gates.values() for gate in each),
    )
    for number in range(len(schedule.pieces)):
        if (parts := job_parts(schedule, provider, assembler, number)) > 1:
            schedule = schedule.split(number, parts)
    seconds = [_job_seconds(schedule, provider, assembler, piece) for piece in schedule.pieces]
    pulses = by_text((group, text) for group in gates for text in assembler.warnings(group) if experiment.runs)
    total = sum(piece.size * piece.shots for piece in schedule.pieces)
    preview = Preview(
        experiment.name(min(experiment.runs, 1)),
        provider.name,
        circuits=total // shots,
        shots=total,
        jobs=len(schedule.pieces),
        rounds=tuple(tuple(site.qubits for site in sites) for sites in rounds),
        played={
            group: reduce(lambda a, b: a.compose(b), (gate.circuit for gate in each)) for group, each in gates.items()
        },
        warnings=(*cautions, *_warnings_of(experiment, provider), *pulses, *limits),
        seconds=sum(filter(None, seconds)) or None,
    )
    return schedule, preview


def job_parts(schedule: Schedule, provider: Provider, assembler: Assembler, number: int) -> int:
    """Among how many jobs this one's shots must be shared, to stay within the provider's time."""
    return provider.parts(_job_seconds(schedule, provider, assembler, schedule.pieces[number]))


def _job_seconds(schedule: Schedule, provider: Provider, assembler: Assembler, piece: Piece) -> float | None:
    one_shot = assembler.seconds(schedule.rounds[piece.round], schedule.circuits(piece))
    return provider.seconds(piece.size, piece.shots, one_shot)


def _warnings_of(experiment: Experiment, provider: Provider) -> list[str]:
    warnings = []
    if not provider.is_known:
        warnings.append(
            f"qptwin does not know the provider of {provider.name}. Its compiler may merge, cancel or drop steps of "
            "the gate, which then looks better than it is. Turn the compiler off if you can."
        )
    if experiment.gate.ends_in_readout:
        warnings.append(
            "The circuit ends by measuring all its qubits, so it is played as an instrument. If that is meant as the "
            "readout, remove it."
        )
    return warnings
