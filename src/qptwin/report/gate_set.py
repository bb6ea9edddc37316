"""What a whole gate set adds to its gates' results, as text and tables for the terminal and the HTML page alike."""

from collections.abc import Iterator

from qptwin._errors import plural
from qptwin.analysis.quantity import Quantity
from qptwin.workflow.gst import GateSet


def set_summary(gates: GateSet) -> Iterator[str]:
    """Sentences on the fit, and on the benchmarking that it implies."""
    sigmas, benchmark = gates.misfit_sigmas, gates.benchmark
    test = "They are too few to test it." if sigmas is None else f"Its misfit is {sigmas:+.1f} σ from shot noise."
    yield f"The set was fitted to {plural(gates.circuits, 'circuit')}, with a deviance of {gates.deviance:,.1f}. {test}"
    if benchmark is not None:
        yield (
            f"Implied benchmarking: decay {benchmark.decay.text()}, error "
            f"{benchmark.error_per_clifford.text()} per Clifford of {benchmark.gates_per_clifford:.2f} gates."
        )


def worst_axes(gates: GateSet) -> Iterator[str]:
    """A sentence on the angle between two gates' axes that is furthest off, if any is determined."""
    if known := [(each.angle, each) for each in gates.axes if each.angle is not None]:
        angle, worst = max(known, key=lambda pair: abs(pair[0].value - pair[1].ideal))
        rank = ", the furthest off" if len(known) > 1 else ""
        yield f"The axes of {' and '.join(worst.gates)} are {angle.text('°')} apart (ideally {worst.ideal:.4g}°){rank}."


def set_tables(gates: GateSet) -> Iterator[tuple[str, list[list[str]]]]:
    """Titles and rows, of which the first is the header."""
    if gates.axes:
        rows = [[", ".join(each.gates), _cell(each.angle, "°"), f"{each.ideal:.4g}°"] for each in gates.axes]
        yield "Angles between the axes", [["gates", "angle", "ideal"], *rows]
    if gates.spectators:
        header = ["gate", "qubit", "process infidelity", *(f"turn about {axis}" for axis in "XYZ")]
        rows = [
            [each.gate, str(each.qubit), _cell(each.infidelity), *(_cell(angle, "°") for angle in each.rotation)]
            for each in gates.spectators
        ]
        yield "What each pulse does to the other qubit", [header, *rows]


def _cell(quantity: Quantity | None, unit: str = "") -> str:
    return "not determined" if quantity is None else quantity.text(unit)
