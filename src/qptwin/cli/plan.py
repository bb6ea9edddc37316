from typing import Annotated

import typer

from qptwin.cli.circuits import set_design
from qptwin.cli.options import DesignName, Gate, GateSet, Json, Repeats, Sentinels, SentinelTwin


def command(
    context: typer.Context,
    gate: Gate,
    stderr: Annotated[float, typer.Option(help="The wanted standard error of the process fidelity.")] = 0.001,
    spam_error: Annotated[float, typer.Option(help="The expected SPAM error of each qubit.")] = 0.03,
    infidelity: Annotated[float, typer.Option(help="The gate's expected process infidelity.")] = 0.01,
    repeats: Repeats = None,
    design: DesignName = "default",
    twin_runs: Annotated[int, typer.Option(metavar="N", help="The identity runs to train a twin on.")] = 100,
    twin: SentinelTwin = None,
    wander: Annotated[
        float, typer.Option(metavar="X", help="Without a twin yet: how far each thermal and readout error drifts.")
    ] = 0.0,
    sentinels: Sentinels = None,
    gate_set: GateSet = None,
    as_json: Json = False,
) -> None:
    """Say how many shots and circuits an error bar needs, and which method is cheapest."""
    import json
    from dataclasses import asdict

    from qptwin._errors import plural
    from qptwin.report.terminal import print_table
    from qptwin.workflow.plan import plan

    if gate_set is not None:
        whole = set_design(context, "stderr", "spam_error", "infidelity", "as_json")
        count, shots = len(whole.circuits), whole.shots_for(stderr, infidelity=infidelity, spam_error=spam_error)
        words = f"Each gate's process fidelity ± {stderr:.2g} needs {count:,} circuits of {plural(shots, 'shot')}."
        print(json.dumps({"format": 1, "stderr": stderr, "circuits": count, "shots": shots}) if as_json else words)
        return
    budget = plan(
        gate, stderr, spam_error=spam_error, infidelity=infidelity, design=design, twin_runs=twin_runs,
        twin=twin, wander=wander, sentinels=sentinels, repeats=repeats,
    )  # fmt: skip
    if as_json:
        print(json.dumps({"format": 1, **asdict(budget)}))
        return
    costs = {
        "em": ("EM-QPT, each gate", budget.circuits, budget.shots),
        "ml": ("with a twin, each gate", budget.twin_circuits, budget.twin_shots),
        "training": (
            "training the twin, once",
            budget.training_circuits,
            budget.shots if wander else budget.twin_shots,
        ),
    }
    if (repeated := budget.repeated) is not None:
        costs["rep"] = "repeated gates, each gate", repeated.circuits, repeated.shots
    rows = {key: [name, f"{c:,}", f"{s:,}", f"{c * s:,}"] for key, (name, c, s) in costs.items() if c and s}
    header = ["", "circuits", "shots each", "shots in all"]
    print_table([header, *rows.values()], f"{gate}: process fidelity ± {budget.stderr:.2g}")
    if len(rows) > 1:
        method = {"em": "EM-QPT", "ml": "the twin", "rep": "repeated gates"}[budget.cheapest]
        print(f"Cheapest: {method}, with {rows[budget.cheapest][-1]} shots in all.")
    if repeated is not None:
        print(
            f"To repeat the gate: --repeats {','.join(map(str, repeated.depths))}, and fit --repeated.\nThat gives an "
            f"aligned fidelity ± {repeated.aligned_stderr:.2g}, and a process fidelity ± {repeated.process_stderr:.2g}"
            "\nif the gate's axes are not tilted."
        )
        if repeated.is_rough:
            print("Those shots are rough, and may be too many. plan --repeats auto works them out, in about a minute.")
    if budget.sentinels is not None:
        print(f"With the twin, each gate needs {plural(budget.sentinels, 'sentinel')} in place of its identity run.")
    elif twin or wander:
        print("The twin cannot give this error bar. It needs more sentinels, or more training runs or shots.")
    if budget.break_even:
        device = "this" if wander else "a stable"
        print(f"On {device} device, a twin needs fewer shots than EM-QPT from {budget.break_even} gates on.")
