"""Simulated tomography runs."""

from collections.abc import Sequence
from functools import cache, partial, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qptwin._arrays import Array, numbers, stack_kron
from qptwin._errors import InputError, check_integer, plural
from qptwin._progress import progress
from qptwin.experiment.ancillas import TWINS_ANCILLAS
from qptwin.experiment.counts import Counts
from qptwin.experiment.dataset import IDENTITY, Dataset, process_key
from qptwin.experiment.depths import MAX_REPEATS, Repeats, checked_depths, power_name
from qptwin.experiment.design import Design, space_of
from qptwin.quantum.channel import Channel, ChannelLike, as_channel
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.gates import parse_gate
from qptwin.quantum.instrument import Instrument, instrument_of, maps_of, named_instrument
from qptwin.quantum.metrics import overlap
from qptwin.quantum.paulis import from_coordinates, to_coordinates
from qptwin.quantum.random import random_ptms
from qptwin.quantum.rotations import nearest_unitary
from qptwin.quantum.space import MOST_SITES, Space, checked_levels
from qptwin.simulation.device import Device, placed_tracks
from qptwin.simulation.schedule import SentinelSource, check_schedule, chosen_by, played_circuits
from qptwin.simulation.spam import Spam, draw_spam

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


def as_played(gate: ChannelLike, device: Device, qubits: int | None = None, levels: int | None = None) -> Channel:
    """What a device makes of a name; anything else as it is. "measure" acts on `qubits`, or else on one."""
    if not isinstance(gate, str):
        return as_channel(gate)
    ideal = named_instrument(gate, qubits)
    return device.gate(gate, levels=levels) if ideal is None else device.instrument(ideal)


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
    twin: SentinelSource | None = None,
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
        twin: A `Twin`, which chooses the sentinels. Its design is then the default one.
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
    many = isinstance(gate, list | tuple) and len(gate) > 0 and isinstance(gate[0], Channel)
    given: Sequence[ChannelLike] = [] if gate is None else gate if many else [gate]  # type: ignore[assignment, list-item]
    levels = levels or (design.levels if design else None)
    channels = [as_played(each, device, design.qubits if design else None, levels) for each in given]
    levels = levels or (channels[0].levels if channels else 2)
    outcomes = channels[0].outcomes if channels and isinstance(channels[0], Instrument) else ()
    if outcomes and (repeats is not None or ancilla_assisted or not all(isinstance(c, Instrument) for c in channels)):
        raise InputError("An instrument is simulated by itself, with no repeats, ancillas or gates.")
    runs = max(len(channels), 1) if runs is None else runs
    check_integer("runs", runs, 1)
    twins_design, sentinels = chosen_by(twin, sentinels)
    if twins_design is not None and twins_design.is_heralded != ancilla_assisted:
        raise InputError(TWINS_ANCILLAS)
    design = design or (not ancilla_assisted and twins_design) or None
    design = design or Design.default(channels[0].qubits if channels else 1, levels=levels)
    if design.levels != levels:
        raise InputError(f"levels is {levels}, but the design is for {space_of(design)}.")
    if levels > 2 and (ancilla_assisted or repeats is not None):
        raise InputError("Qutrits are simulated without ancillas and without repeats.")
    if ancilla_assisted:
        if design != Design.default(design.qubits):
            raise InputError("Ancilla-assisted tomography has a design of its own.")
        design, idle = Design.ancilla_assisted(design.qubits), Channel(np.eye(4**design.qubits))
        channels = [channel.tensor(idle) for channel in channels]
    process = process or (gate if isinstance(gate, str) else "gate")
    if repeats is not None and not channels:
        raise InputError("Repeats need a gate. To repeat an idle, simulate the gate I.")
    _check(channels, runs, design, 1)
    depths = (1,) if repeats is None else _depths(repeats, channels[0])
    _check((), runs, design, len(depths))
    if (not identity and not channels) or (identity and channels and process_key(process) == IDENTITY):
        raise InputError("Simulate a gate, the identity, or both under different names.")
    counts = None if shots is None else numbers(shots, "shots")
    if counts is not None and not (
        counts.shape in ((), design.shape[:2]) and np.isreal(counts).all() and (counts == np.rint(counts)).all()
        and counts.min() >= 0 and 1 <= counts.max() <= 2**53
    ):  # fmt: skip
        raise InputError(f"shots must be a positive whole number, or such numbers of the shape {design.shape[:2]}.")

    check_schedule(identity_every, interval, start)
    played = played_circuits(design, sentinels)
    conditions, glitches, jitter, sampling = np.random.default_rng(seed).spawn(4)
    size = space_of(design).size
    ptms = {}
    if identity:
        struck = glitches.random(runs) < device.glitches
        ptms[IDENTITY] = np.broadcast_to(np.eye(size), (runs, size, size))
        if struck.any():
            ptms[IDENTITY] = ptms[IDENTITY].copy()
            ptms[IDENTITY][struck] = random_ptms(glitches, int(struck.sum()), design.qubits, levels=levels)
    for depth in depths if channels else ():
        powers = np.linalg.matrix_power(np.array([channel.ptm for channel in channels]), depth)
        ptms[power_name(process, depth)] = np.broadcast_to(powers, (runs, size, size))
    parts = list(ptms.values())
    if outcomes:
        maps = np.array([maps_of(each, outcomes) for each in channels if isinstance(each, Instrument)])
        parts[-1:] = np.broadcast_to(maps, (runs, *maps.shape[1:])).swapaxes(0, 1)
    spam = draw_spam(device, design.qubits, runs, conditions, levels)
    efficiencies = np.resize(device._efficiencies(design.qubits), design.shape[2] * (len(outcomes) or 1))
    loses = efficiencies.min() < 1 or any(channel.ptm[0, 0] < 1 - _TRACE_TOLERANCE for channel in channels)
    found, exact = [], counts is None
    piece = max(1, 2**20 // int(np.prod(design.shape)) // len(depths))
    with progress("Simulating", runs) as advance:
        for first in range(0, runs, piece):
            part = slice(first, first + piece)
            stack = np.stack([each[part] for each in parts], axis=1)
            tables = _probabilities(stack, device, design, Spam(spam.populations[part], spam.confusion[part]), jitter)
            tables = _with_joint_outcomes(tables, len(outcomes)) if outcomes else tables
            tables = _with_lost(tables * efficiencies) if loses else tables / tables.sum(axis=-1, keepdims=True)
            if counts is not None:
                tables = sampling.multinomial(counts.real.astype(np.int64), tables)
            tables[:, [name == IDENTITY for name in ptms]] *= played[..., None]
            for run, pair in enumerate(tables, first):
                labels: dict[str, Any] = {"run": str(run), "time": None if interval is None else start + run * interval}
                for name, table in zip(ptms, pair, strict=True):
                    if name == IDENTITY and (run % identity_every or not played.any()):
                        continue
                    kept = np.split(table[..., : len(efficiencies)], len(outcomes) or 1, axis=-1)
                    mid = dict(zip(outcomes, kept, strict=True)) if outcomes and name != IDENTITY else None
                    lost = table[..., -1] if loses and record_loss else None
                    found.append(
                        Counts(sum(kept), design, intensities=exact, process=name, lost=lost, mid=mid, **labels)
                    )
            advance(len(tables))
    return Dataset(found)


def _depths(repeats: Repeats, gate: Channel) -> tuple[int, ...]:
    ideal = unitary_to_ptm(nearest_unitary(gate.ptm))
    infidelity = 1 - float(overlap(gate.ptm, ideal))
    return checked_depths(repeats, min(infidelity, 0.5) if infidelity > 1 / (2 * MAX_REPEATS) else None, ideal)


def _check(channels: Sequence[Channel], runs: int, design: Design, depths: int) -> None:
    if len(channels) not in (0, 1, runs):
        raise InputError(f"There are {len(channels)} channels for {plural(runs, 'run')}.")
    if runs * (1 + depths) * int(np.prod(design.shape)) > MAX_SIMULATED_CELLS or runs > 10**6:
        raise InputError(f"{runs:,} runs are past the limit of {MAX_SIMULATED_CELLS:,} cells and a million runs.")
    for channel in channels:
        if (space := Space.of(channel.ptm)) != space_of(design):
            wanted = design.qubits if channel.levels == design.levels else space_of(design)
            raise InputError(f"The gate acts on {space}, the design on {wanted}.")
        if not _is_physical(channel):
            raise InputError("The gate is not completely positive and trace preserving, nor one that only loses shots.")


def _is_physical(channel: Channel) -> bool:
    survival = np.linalg.eigvalsh(from_coordinates(channel.ptm[0])) * len(channel.ptm) ** 0.25
    return bool(max(-np.linalg.eigvalsh(channel.choi)[0], survival[-1] - 1) <= _TRACE_TOLERANCE)


def _probabilities(ptms: Array, device: Device, design: Design, spam: Spam, rng: np.random.Generator) -> Array:
    """[run, part, prep, meas, outcome] for transfer matrices [run, part, d², d²].

    The probabilities are smooth in the jitter, so they are computed at a few Gauss–Legendre nodes. Jitter that
    is new in every shot is then the quadrature's mean, and any other is an interpolation.
    """
    if design.is_calibrated:
        if device != Device(glitches=device.glitches):
            raise InputError("Calibrated probes already hold their errors. Simulate them without a device.")
        effects = design.effect_vectors.reshape(-1, ptms.shape[-1])
        tables: Array = np.maximum(design.state_vectors @ ptms.mT @ effects.T, 0)
        return tables.reshape(*ptms.shape[:2], *design.shape)
    widths = device.jitter, device.jitter if device.meas_jitter is None else device.meas_jitter
    parse = partial(parse_gate, levels=design.levels)
    turns = [
        max(sum(max(abs(p.degrees), 180) for t in parse(label) for p in t.pulses() if p.axis) for label in side)
        for side in (design.preps, design.meas)
    ] if any(widths) else [0, 0]  # fmt: skip
    phase = np.radians(np.dot(turns, widths))
    if phase > 200:
        raise InputError("The jitter is too large for pulses this long.")
    nodes, weights = np.polynomial.legendre.leggauss(int(1.3 * phase) + 9 if phase else 1)
    mixing = weights / 2
    if phase and device.jitter_redraw != "shot":
        shape = (*ptms.shape[:2], *design.shape[:2]) if device.jitter_redraw == "circuit" else (len(ptms), 1, 1, 1)
        vander = np.polynomial.legendre.legvander
        mixing = vander(rng.uniform(-1, 1, shape), len(nodes) - 1) @ np.linalg.inv(vander(nodes, len(nodes) - 1))

    @cache
    def pulses(first: int, name: str, side: int) -> Array:
        ptm = device._track(parse(name)[0], first, nodes * widths[side])
        return np.broadcast_to(ptm, (len(nodes), *ptm.shape[-2:]))

    basis = to_coordinates(np.eye(design.levels)[:, None] * np.eye(design.levels))
    resets = spam.populations[..., None, :] @ basis

    def probes(label: str, side: int, node: int) -> Array:
        joint = np.ones((1, 1))
        for first, track in placed_tracks(label, design.levels):
            own = range(first, first + track.qubits)
            local = reduce(stack_kron, (basis if side else resets[:, qubit] for qubit in own))
            ptm = pulses(first, track.name, side)[node]
            joint = stack_kron(joint, local @ (ptm if side else ptm.T))
        return joint

    total = np.zeros((*ptms.shape[:2], *design.shape))
    for node in range(len(nodes)):
        states = np.concatenate([probes(label, 0, node) for label in design.preps], axis=1)
        effects = np.concatenate([probes(label, 1, node) for label in design.meas])
        total += (states[:, None] @ ptms.mT @ effects.T).reshape(total.shape) * mixing[..., node, None]
    read = total.reshape(len(total), -1, design.shape[2]) @ spam.confusion.mT
    return np.asarray(np.maximum(read, 0, out=read)).reshape(total.shape)


def _with_joint_outcomes(tables: Array, count: int) -> Array:
    """Tables [run, part, …] whose last few parts, an instrument's, have become one with all their outcomes."""
    *others, joint = [*tables[:, :-count].swapaxes(0, 1), np.concatenate(tables[:, -count:].swapaxes(0, 1), axis=-1)]
    padding = [(0, 0)] * 3 + [(0, joint.shape[-1] - tables.shape[-1])]
    return np.stack([*(np.pad(other, padding) for other in others), joint], axis=1)


def _with_lost(tables: Array) -> Array:
    """The tables with the lost shots as one more outcome."""
    whole = np.concatenate([tables, np.maximum(1 - tables.sum(axis=-1, keepdims=True), 0)], axis=-1)
    return np.asarray(whole / whole.sum(axis=-1, keepdims=True))
