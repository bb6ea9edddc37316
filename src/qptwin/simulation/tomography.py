"""Simulated tomography runs."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qptwin._arrays import Array, numbers
from qptwin._errors import InputError, check_integer, plural
from qptwin._progress import progress
from qptwin.experiment.ancillas import TWINS_ANCILLAS
from qptwin.experiment.counts import Counts
from qptwin.experiment.dataset import IDENTITY, Dataset, process_key
from qptwin.experiment.depths import MAX_REPEATS, Repeats, checked_depths, power_name
from qptwin.experiment.design import Design, space_of
from qptwin.quantum.channel import Channel, ChannelLike, as_channel
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.instrument import Instrument, instrument_of, maps_of, named_instrument
from qptwin.quantum.metrics import overlap
from qptwin.quantum.paulis import from_coordinates
from qptwin.quantum.random import random_ptms
from qptwin.quantum.rotations import nearest_unitary
from qptwin.quantum.space import MOST_SITES, Space, checked_levels
from qptwin.simulation.device import Device
from qptwin.simulation.probabilities import probabilities
from qptwin.simulation.schedule import check_schedule, played_circuits, twins_choice
from qptwin.simulation.spam import Spam, draw_spam

if TYPE_CHECKING:
    from qptwin.twin.twin import Twin

MAX_SIMULATED_CELLS = 2**28
_TRACE_TOLERANCE = 1e-6


def random_channel(qubits: int, *, rank: int | None = None, seed: int = 0, levels: int = 2) -> Channel:
    """A random CPTP map of a Kraus rank, as in the paper's Appendix C. Rank 1 is a Haar-random unitary.

    None draws the rank too, uniformly. With `levels=3`, it acts on qutrits.

    >>> import qptwin
    >>> qptwin.random_channel(2, rank=3).kraus.shape
    (3, 4, 4)
    """
    check_integer("qubits", qubits, 1, MOST_SITES[checked_levels(levels)])
    check_integer("The seed", seed, 0)
    if rank is not None:
        check_integer("The rank", rank, 1, Space(qubits, levels).size)
    return Channel(random_ptms(np.random.default_rng(seed), 1, qubits, rank, levels)[0])


def depolarized(channel: Channel, infidelity: float) -> Channel:
    """The channel, followed by depolarization of this process infidelity."""
    size = len(channel.ptm)
    if not 0 <= infidelity <= 1 - 1 / size:
        raise InputError(f"The infidelity is {infidelity}, but must be from 0 to {1 - 1 / size:g}.")
    noise = np.diag([1] + [1 - infidelity * size / (size - 1)] * (size - 1))
    if isinstance(channel, Instrument):
        return instrument_of(channel.outcomes, noise @ maps_of(channel))
    return Channel(noise @ channel.ptm)


def simulate(
    gate: ChannelLike | Sequence[Channel] | None,
    device: Device | None = None,
    *,
    shots: ArrayLike | None = 10_000,
    runs: int | None = None,
    design: Design | None = None,
    identity: bool = True,
    process: str | None = None,
    repeats: Repeats | None = None,
    twin: "Twin | None" = None,
    sentinels: int | Sequence[tuple[str, str]] | None = None,
    identity_every: int = 1,
    interval: float | None = None,
    start: float = 0.0,
    ancilla_assisted: bool = False,
    record_loss: bool = True,
    levels: int | None = None,
    seed: int = 0,
) -> Dataset:
    """Tomography of a gate on a simulated device, each run with an identity run under the same conditions.

    Args:
        gate: A gate name, which the device runs with its own errors (see `Device.gate`); a channel, unitary or
            Kraus operators, applied exactly; a list of channels, one a run; or None for identity runs alone.
            An instrument is the same: a name such as "measure" gets the device's errors, and an `Instrument` none.
        device: Perfect if left out.
        shots: For each circuit: one number or [prep, meas]. None gives the exact probabilities.
        runs: How many runs; 1, or the number of channels, by default.
        design: The default design if left out, on one qubit if there is no gate either.
        identity: Whether to simulate identity runs.
        process: The gate's name in the data. By default its gate name, or "gate".
        repeats: Depths, such as [1, 4, 17]: each run then holds the gate repeated that often, as `NAME^k`.
            "auto" chooses them from the gate's true incoherent infidelity.
        twin: A `Twin`, which chooses the sentinels. Its design is then the default one. Each of its qubits or
            couplers that has the size of the gate gets runs of its own, with the errors of `device`.
        sentinels: The only identity circuits to run: how many, or the pairs of labels (prep, meas) themselves.
        identity_every: Only every so-manyth run has an identity run.
        interval: The seconds from one run to the next. With it, each run has a `time`.
        start: The time of the first run, in seconds.
        ancilla_assisted: Entangle each qubit with an ancilla, in place of all preparations. The ancillas come last.
        record_loss: Whether shots that leak or are lost are counted, as `Counts.lost`, or just missing.
        levels: 3 for qutrits. By default, those of the design, or else the fewest that the gate needs.
        seed: The device's drift and glitches depend on it alone, not on the shots.

    >>> import qptwin
    >>> qptwin.simulate("CZ", qptwin.Device.b(), runs=3)
    <Dataset: "identity" (3 runs), "CZ" (3 runs)>
    >>> qptwin.simulate("X90", repeats=[1, 5]).processes
    ('identity', 'X90', 'X90^5')
    """
    device = device or Device()
    check_integer("The seed", seed, 0)
    check_schedule(identity_every, interval, start)
    levels = levels or (design.levels if design else None)
    channels = _play_gates(gate, device, design.qubits if design else None, levels)
    levels, qubits = levels or (channels[0].levels if channels else 2), channels[0].qubits if channels else 1
    runs = max(len(channels), 1) if runs is None else runs
    check_integer("runs", runs, 1)
    process = process or (gate if isinstance(gate, str) else "gate")
    outcomes = channels[0].outcomes if channels and isinstance(channels[0], Instrument) else ()
    if outcomes and (repeats is not None or ancilla_assisted or not all(isinstance(c, Instrument) for c in channels)):
        raise InputError("An instrument is simulated by itself, with no repeats, ancillas or gates.")
    if levels > 2 and (ancilla_assisted or repeats is not None):
        raise InputError("Qutrits are simulated without ancillas and without repeats.")
    if repeats is not None and not channels:
        raise InputError("Repeats need a gate. To repeat an idle, simulate the gate I.")
    if (not identity and not channels) or (identity and channels and process_key(process) == IDENTITY):
        raise InputError("Simulate a gate, the identity, or both under different names.")

    twins_design, sentinels, groups = twins_choice(twin, sentinels, design.qubits if design else qubits)
    if twins_design is not None and twins_design.is_heralded != ancilla_assisted:
        raise InputError(TWINS_ANCILLAS)
    design = design or (not ancilla_assisted and twins_design) or Design.default(qubits, levels=levels)
    if design.levels != levels:
        raise InputError(f"levels is {levels}, but the design is for {space_of(design)}.")
    if ancilla_assisted:
        if design != Design.default(design.qubits):
            raise InputError("Ancilla-assisted tomography has a design of its own.")
        design, idle = Design.ancilla_assisted(design.qubits), Channel(np.eye(4**design.qubits))
        channels, groups = [channel.tensor(idle) for channel in channels], ()
    _check_channels(channels, runs, design)
    depths = () if not channels else (1,) if repeats is None else _repeat_depths(repeats, channels[0])
    cells = runs * max(len(groups), 1) * (1 + max(len(depths), 1)) * int(np.prod(design.shape))
    if cells > MAX_SIMULATED_CELLS or runs > 10**6:
        raise InputError(f"{runs:,} runs are past the limit of {MAX_SIMULATED_CELLS:,} cells and a million runs.")
    shots, played = _checked_shots(shots, design), played_circuits(design, sentinels)

    depths, rng, data = (0, *depths) if identity else depths, np.random.default_rng(seed), []
    for group in groups or [None]:
        for run, tables in enumerate(_draw_runs(channels, depths, runs, device, design, shots, rng)):
            labels: dict[str, Any] = {"run": str(run), "physical_qubits": group, "intensities": shots is None}
            labels["time"] = None if interval is None else start + run * interval
            for depth, table in zip(depths, tables, strict=True):
                if (name := power_name(process, depth)) != IDENTITY:
                    data.append(_as_counts(table, design, outcomes, record_loss, name, labels))
                elif played.any() and run % identity_every == 0:
                    data.append(_as_counts(table * played[..., None], design, (), record_loss, IDENTITY, labels))
    return Dataset(data)


def _play_gates(gate: Any, device: Device, qubits: int | None, levels: int | None) -> list[Channel]:
    """The channels that the `gate` of `simulate` stands for. Only a name gets the device's errors."""
    if isinstance(gate, str):
        ideal = named_instrument(gate, qubits)
        return [device.gate(gate, levels=levels) if ideal is None else device.instrument(ideal)]
    is_list = isinstance(gate, list | tuple) and len(gate) > 0 and isinstance(gate[0], Channel)
    return list(map(as_channel, gate if is_list else [] if gate is None else [gate]))


def _draw_runs(
    channels: Sequence[Channel],
    depths: Sequence[int],
    runs: int,
    device: Device,
    design: Design,
    shots: Array | None,
    rng: np.random.Generator,
) -> Iterator[Array]:
    """Each run's counts [depth, prep, meas, outcome], or without `shots` its probabilities. Depth 0 is the identity.

    An instrument has a block of outcomes for each of its own. If shots can be lost, they are one more outcome.
    """
    conditions, glitches, jitter, sampling = rng.spawn(4)
    stack = np.array([channel.ptm for channel in channels])
    parts = [np.linalg.matrix_power(stack, k) if k else _draw_idles(device, design, runs, glitches) for k in depths]
    outcomes = channels[0].outcomes if channels and isinstance(channels[0], Instrument) else ()
    if outcomes:
        parts[-1:] = np.stack([maps_of(each, outcomes) for each in channels if isinstance(each, Instrument)], axis=1)
    parts = [np.broadcast_to(part, (runs, *part.shape[1:])) for part in parts]
    spam = draw_spam(device, design.qubits, runs, conditions, design.levels)
    efficiencies = np.resize(device._efficiencies(design.qubits), design.shape[2] * (len(outcomes) or 1))
    loses = efficiencies.min() < 1 or any(channel.ptm[0, 0] < 1 - _TRACE_TOLERANCE for channel in channels)
    at_once = max(1, 2**20 // int(np.prod(design.shape)) // max(sum(map(bool, depths)), 1))
    with progress("Simulating", runs) as advance:
        for first in range(0, runs, at_once):
            some = slice(first, first + at_once)
            ptms = np.stack([part[some] for part in parts], axis=1)
            tables = probabilities(ptms, device, design, Spam(spam.populations[some], spam.confusion[some]), jitter)
            tables = _with_joint_outcomes(tables, len(outcomes)) if outcomes else tables
            tables = _with_lost(tables * efficiencies) if loses else tables / tables.sum(axis=-1, keepdims=True)
            yield from tables if shots is None else sampling.multinomial(shots, tables)
            advance(len(tables))


def _draw_idles(device: Device, design: Design, runs: int, rng: np.random.Generator) -> Array:
    """The transfer matrix of each identity run, which a glitch makes a random one; without glitches, one for all."""
    ptms, is_glitch = np.eye(space_of(design).size)[None], rng.random(runs) < device.glitches
    if is_glitch.any():
        ptms = ptms.repeat(runs, axis=0)
        ptms[is_glitch] = random_ptms(rng, int(is_glitch.sum()), design.qubits, levels=design.levels)
    return ptms


def _as_counts(
    table: Array, design: Design, outcomes: Sequence[str], record_loss: bool, process: str, labels: dict[str, Any]
) -> Counts:
    """The counts of one table of `_draw_runs`. `outcomes` are those of the instrument, if the process is one."""
    blocks, has_lost = divmod(table.shape[-1], design.shape[2])
    kept = np.split(table[..., : blocks * design.shape[2]], blocks, axis=-1)
    mid = dict(zip(outcomes, kept, strict=True)) if outcomes else None
    lost = table[..., -1] if has_lost and record_loss else None
    return Counts(sum(kept), design, process=process, lost=lost, mid=mid, **labels)


def _checked_shots(shots: ArrayLike | None, design: Design) -> Array | None:
    if shots is None:
        return None
    counts = numbers(shots, "shots")
    is_whole = counts.shape in ((), design.shape[:2]) and np.isreal(counts).all() and (counts == np.rint(counts)).all()
    if not (is_whole and counts.min() >= 0 and 1 <= counts.max() <= 2**53):
        raise InputError(f"shots must be a positive whole number, or such numbers of the shape {design.shape[:2]}.")
    return counts.real.astype(np.int64)


def _check_channels(channels: Sequence[Channel], runs: int, design: Design) -> None:
    if len(channels) not in (0, 1, runs):
        raise InputError(f"There are {len(channels)} channels for {plural(runs, 'run')}.")
    for channel in channels:
        if (space := Space.of(channel.ptm)) != space_of(design):
            wanted = design.qubits if channel.levels == design.levels else space_of(design)
            raise InputError(f"The gate acts on {space}, the design on {wanted}.")
        if not _is_physical(channel):
            raise InputError("The gate is not completely positive and trace preserving, nor one that only loses shots.")


def _repeat_depths(repeats: Repeats, gate: Channel) -> tuple[int, ...]:
    ideal = unitary_to_ptm(nearest_unitary(gate.ptm))
    infidelity = 1 - float(overlap(gate.ptm, ideal))
    return checked_depths(repeats, min(infidelity, 0.5) if infidelity > 1 / (2 * MAX_REPEATS) else None, ideal)


def _is_physical(channel: Channel) -> bool:
    survival = np.linalg.eigvalsh(from_coordinates(channel.ptm[0])) * len(channel.ptm) ** 0.25
    return bool(max(-np.linalg.eigvalsh(channel.choi)[0], survival[-1] - 1) <= _TRACE_TOLERANCE)


def _with_joint_outcomes(tables: Array, count: int) -> Array:
    """Tables [run, part, …] whose last few parts, an instrument's, have become one with all their outcomes."""
    *others, joint = [*tables[:, :-count].swapaxes(0, 1), np.concatenate(tables[:, -count:].swapaxes(0, 1), axis=-1)]
    padding = [(0, 0)] * 3 + [(0, joint.shape[-1] - tables.shape[-1])]
    return np.stack([*(np.pad(other, padding) for other in others), joint], axis=1)


def _with_lost(tables: Array) -> Array:
    """The tables with the lost shots as one more outcome."""
    whole = np.concatenate([tables, np.maximum(1 - tables.sum(axis=-1, keepdims=True), 0)], axis=-1)
    return np.asarray(whole / whole.sum(axis=-1, keepdims=True))
