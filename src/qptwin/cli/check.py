from typing import Annotated

import typer

from qptwin.cli.options import BitOrder, Files, Identity, Json

_ALL_LISTED = 30


def command(
    files: Files,
    twin: Annotated[str, typer.Option(metavar="FILE", help="The twin to test against.")],
    identity: Identity = None,
    bit_order: BitOrder = "big",
    as_json: Json = False,
) -> None:
    """Test new identity runs against a twin, for glitches and drift."""
    import json
    from dataclasses import asdict

    from qptwin._errors import InputError, plural
    from qptwin.cli.inputs import identity_runs
    from qptwin.report.terminal import print_table, warn
    from qptwin.twin.twin import Twin

    model = Twin.load(twin)
    runs, faults = identity_runs(files, identity, bit_order)
    check = model.check(runs)
    if as_json:
        print(json.dumps({"format": 1, **asdict(check)}))
    else:
        listed = [run for run in check.runs if run.anomalous or len(runs) <= _ALL_LISTED]
        rows = [[run.run or "–", f"{run.p_value:.2g}", "ANOMALOUS" if run.anomalous else "normal"] for run in listed]
        if rows:
            print_table([["run", "p-value", "verdict"], *rows])
        verdict = "The device has drifted." if check.drifted else "No sign of drift."
        print(f"{sum(run.anomalous for run in check.runs)} of {plural(len(runs), 'run')} anomalous. {verdict}")
    if check.drifted:
        warn([f"The device has drifted from its twin (p = {check.drift_p_value:.1g}). Retrain the twin."])
    if faults:
        raise InputError("\n".join(faults[:10]))
