"""Which qubits play at the same time: a few rounds of disjoint groups cover a chip."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, product, starmap
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, check_integer, plural, quoted
from qptwin.experiment.neighbours import Group, group_words, groups_in_words
from qptwin.hardware.experiment import Experiment
from qptwin.hardware.gate import is_named_measurement
from qptwin.hardware.instructions import InstructionSet
from qptwin.quantum.gates import gate_unitary
from qptwin.twin.twin import Twin

Qubits = str | Sequence[int] | Sequence[Sequence[int]]
"""The `qubits` argument."""

_HOLDING_PULSES = ("I", "Y90", "X90")


@dataclass(frozen=True)
class Site:
    """Qubits that are probed and read, and what plays on and beside them.

    Usually they are one group, less an instrument's ancillas. Across a coupler they are its two ends, the groups at
    both ends play the gate, and their other qubits are `held`, by the pulse named, in a state that the gate does not
    entangle.
    """

    qubits: Group
    groups: tuple[Group, ...]
    held: tuple[tuple[int, str], ...] = ()

    @property
    def is_across(self) -> bool:
        return len(self.groups) > 1

    @property
    def occupied(self) -> list[int]:
        return [qubit for group in self.groups for qubit in group]


Round = tuple[Site, ...]


def parse_groups(qubits: Qubits, size: int | None) -> list[Group] | None:
    """The groups of a `qubits` argument, for an experiment on `size` qubits. None stands for "all".

    Without a size, the groups have that of the first, and only commas join qubits.

    >>> parse_groups("3,4", 2), parse_groups("3,4", 1), parse_groups("0,1 2,3", 2)
    ([(3, 4)], [(3,), (4,)], [(0, 1), (2, 3)])
    """
    value: Any = qubits
    if isinstance(value, str):
        if value.strip().casefold() == "all":
            return None
        if not re.fullmatch(r"[0-9]{1,9}(?:[\s,;]+[0-9]{1,9})*", text := re.sub(r"\s*,\s*", ",", value.strip())):
            raise InputError(f'qubits is {quoted(value)}, but must be all, or look like 3,4 or "0,1 2,3".')
        parts = re.split(r"[\s;]+" if "," in text or size is None else ";+", text)
        lists = [list(map(int, re.findall("[0-9]+", part))) for part in parts]
        value = [qubit for each in lists for qubit in each] if size == 1 else lists
    items = list(value) if np.iterable(value) else [value]
    if items and all(np.iterable(item) for item in items):
        lists = [list(item) for item in items]
    else:
        lists = [[item] for item in items] if size == 1 and items else [items]
    size = size or len(lists[0]) or 1
    for group in lists:
        for qubit in group:
            check_integer("A physical qubit", qubit, 0)
        if len(set(group)) != size or len(group) != size:
            hint = ' For several groups, write "0,1 2,3", or [(0, 1), (2, 3)].' * (len(group) > size)
            raise InputError(
                f"qubits is {list(map(int, group))}, but the gate needs {plural(size, 'different qubit')}.{hint}"
            )
    groups = [tuple(map(int, group)) for group in lists]
    if len(set(groups)) < len(groups):
        raise InputError(f"qubits lists {group_words(next(g for g in groups if groups.count(g) > 1))} twice.")
    return groups


def measured_qubits(gate: object, qubits: Qubits | None) -> int:
    """On how many qubits a named measurement acts: on those of one group."""
    groups = parse_groups(qubits, None) if qubits is not None and is_named_measurement(gate) else None
    return len(groups[0]) if groups else 1


def rounds_of(
    groups: list[Group] | None, experiment: Experiment, instructions: InstructionSet, *, crosstalk: bool
) -> tuple[list[Round], list[str]]:
    """The rounds in the order to play them, and warnings. With `crosstalk`, each group also plays alone."""
    warnings: list[str] = []
    if groups is None:
        groups, warnings = _working_groups(experiment, instructions)
    if instructions.size is not None:
        check_integer("A physical qubit", max(map(max, groups)), 0, instructions.size - 1)
    if faulty := sorted({(qubit,) for group in groups for qubit in group if not instructions.works(qubit)}):
        raise InputError(f"The device reports as faulty: {groups_in_words(faulty)}. Choose others, or all.")
    probed = [Site(group[: experiment.design.qubits], (group,)) for group in groups]
    if len({site.qubits for site in probed}) < len(probed):
        raise InputError("Two groups differ only in their ancillas, so their counts would mix. List one of them.")
    shared = _pack_rounds(probed)
    if not crosstalk:
        return shared, warnings
    if all(len(sites) == 1 for sites in shared):
        raise InputError('Crosstalk needs groups that share no qubit, as in --qubits "0,1 2,3" or --qubits all.')
    is_plain = experiment.design.qubits == experiment.gate.qubits and not (experiment.gate.bits or experiment.is_state)
    if not is_plain or not experiment.runs or experiment.gate.delay is not None:
        raise InputError("Crosstalk needs runs of a gate, without ancillas, measurements, --delays or --state.")
    holds = [_holding_pulses(experiment.gate.unitary, k) for k in range(experiment.gate.qubits)]
    if None in holds:
        warnings.append("The gate entangles its qubits in every state tried, so some couplers get no run across.")
    couplers = {frozenset(pair) for pair in instructions.couplers()} if instructions.has_layout else set()

    def are_coupled(a: int, b: int) -> bool:
        """Without a coupling map, any two qubits may be."""
        return not couplers or {a, b} in couplers

    rounds: list[Round] = []
    for sites in shared:
        rounds += [sites, *((site,) for site in sites if len(sites) > 1)]
        # Sites play one setting, so a neighbour's qubit would copy one of ours, and its coupling would pass for ours.
        rounds += _pack_rounds(_coupler_sites([site.qubits for site in sites], holds, are_coupled), are_coupled)
    return rounds, warnings


def groups_of(rounds: Iterable[Round]) -> list[Group]:
    return list(dict.fromkeys(group for sites in rounds for site in sites for group in site.groups))


def unlearned_warnings(twin: Twin, experiment: Experiment, groups: Sequence[Group]) -> list[str]:
    """A warning if `fit` could not correct a group with this twin. Among several groups, it raises instead."""
    unknown = [probed for group in groups if (probed := group[: experiment.gate.qubits]) not in twin.groups]
    fault = f"The twin has not learned {groups_in_words(unknown)}, so sentinels cannot serve there."
    if unknown and max(len(groups), len(twin.groups)) > 1:
        raise InputError(fault)
    return [fault] if unknown and twin.groups else []


def _working_groups(experiment: Experiment, instructions: InstructionSet) -> tuple[list[Group], list[str]]:
    """Every qubit or coupler of a device that works, and a warning of the others."""
    size = experiment.width
    if size > 2:
        raise InputError(f'"all" stands for every qubit or every coupler. List the groups of {size} qubits.')
    works: dict[Group, bool] = {}
    if instructions.has_layout:
        works = instructions.qubits() if size == 1 else instructions.couplers(experiment.gate.title.lower())
    if not any(works.values()):
        raise InputError(f'"all" needs a device that lists its working {("qubits", "couplers")[size - 1]}. List them.')
    faulty = [group for group, sound in works.items() if not sound]
    warnings = [f"Left out, as the device reports them faulty: {groups_in_words(faulty)}."] if faulty else []
    return [group for group, sound in works.items() if sound], warnings


def _pack_rounds(sites: list[Site], kept_apart: Callable[[int, int], bool] | None = None) -> list[Round]:
    """Few rounds in which no qubit serves twice, and no two sites probe qubits that are to be `kept_apart`.

    Couplers take as many as meet at one qubit if the chip is bipartite (Kőnig), and else one more at most (Vizing).
    """
    import rustworkx

    graph = rustworkx.PyGraph()
    used = [frozenset(site.occupied) for site in sites]
    if kept_apart is None and all(len(qubits) == 2 for qubits in used) and len(set(used)) == len(used):
        nodes = {qubit: graph.add_node(qubit) for qubit in sorted({q for qubits in used for q in qubits})}
        graph.add_edges_from_no_data([(nodes[a], nodes[b]) for a, b in used])
        is_bipartite = rustworkx.is_bipartite(graph)
        colour = rustworkx.graph_bipartite_edge_color if is_bipartite else rustworkx.graph_misra_gries_edge_color
        colours = colour(graph)
    else:
        graph.add_nodes_from(sites)
        for a, b in combinations(range(len(sites)), 2):
            if used[a] & used[b] or (
                kept_apart and any(starmap(kept_apart, product(sites[a].qubits, sites[b].qubits)))
            ):
                graph.add_edge(a, b, None)
        colours = rustworkx.graph_greedy_color(graph, strategy=rustworkx.ColoringStrategy.Saturation)
    rounds: dict[int, list[Site]] = {}
    for k, site in enumerate(sites):
        rounds.setdefault(colours[k], []).append(site)
    return [tuple(members) for members in rounds.values()]


def _coupler_sites(
    groups: list[Group], holds: list[tuple[str, ...] | None], are_coupled: Callable[[int, int], bool]
) -> list[Site]:
    """A site for each coupler between two groups."""
    sites = []
    for first, second in combinations(groups, 2):
        for (a, own), (b, other) in product(zip(first, holds, strict=True), zip(second, holds, strict=True)):
            if own is not None and other is not None and are_coupled(a, b):
                rest = [qubit for qubit in (*first, *second) if qubit not in (a, b)]
                sites.append(Site((a, b), (first, second), tuple(zip(rest, own + other, strict=True))))
    return sites


def _holding_pulses(unitary: Array | None, free: int) -> tuple[str, ...] | None:
    """Pulses for the gate's other qubits, after which it acts on the qubit `free` as a one-qubit gate.

    >>> [_holding_pulses(gate_unitary(name), 0) for name in ("H", "CZ", "CNOT", "ISWAP")]
    [(), ('I',), ('Y90',), None]
    """
    if unitary is None:
        return None
    size = len(unitary).bit_length() - 1
    for pulses in product(_HOLDING_PULSES, repeat=size - 1):
        inputs = [gate_unitary(pulse)[:, :1] for pulse in pulses]
        inputs.insert(free, np.eye(2))
        outputs = (unitary @ reduce(np.kron, inputs)).reshape([2] * (size + 1))
        if np.linalg.matrix_rank(np.moveaxis(outputs, free, -2).reshape(-1, 4), tol=1e-9) == 1:
            return pulses
    return None
