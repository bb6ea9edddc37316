from typing import TYPE_CHECKING, Annotated

import typer

from qptwin.cli.options import Ancillas, BitOrder, Bits, Identity, Levels, Seed, SwapOutcomes

if TYPE_CHECKING:
    from qptwin.twin.summary import Training
    from qptwin.twin.twin import Twin


def command(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Counts files, or .npy stacks of χ matrices.")],
    out: Annotated[str, typer.Option(metavar="TWIN", help="The twin file to write.")],
    recipe: Annotated[str, typer.Option(metavar="NAME", help="default, network, gaussian or paper.")] = "default",
    update: Annotated[str | None, typer.Option(metavar="TWIN", help="Add the runs to those of this twin.")] = None,
    identity: Identity = None,
    ancillas: Ancillas = None,
    bit_order: BitOrder = "big",
    bits: Bits = None,
    swap_outcomes: SwapOutcomes = False,
    levels: Levels = 2,
    plot: Annotated[str | None, typer.Option(metavar="FILE.png", help="Draw the latent space and the loss.")] = None,
    seed: Seed = 0,
) -> None:
    """Train a digital twin on repeated identity runs, of one qubit or of a whole chip."""
    import numpy as np

    from qptwin._errors import InputError, located
    from qptwin._files import check_outputs, load_npy
    from qptwin.cli.inputs import identity_runs
    from qptwin.experiment.design import space_of
    from qptwin.experiment.neighbours import groups_in_words
    from qptwin.formats.reading import Reading
    from qptwin.report.terminal import print_lines, print_table, warn, wrap
    from qptwin.twin.advice import SLOW_DRIFT, drifts_slowly
    from qptwin.twin.twin import Twin, members_of

    check_outputs({"--out": out, "--plot": plot}, [*files, update])
    old = None if update is None else Twin.load(update)
    if old is not None and recipe not in ("default", kept := members_of(old)[0].training.recipe):
        raise InputError(f"{update}: an update keeps the twin's recipe, {kept}. Leave out --recipe.")
    stacks = [load_npy(file) for file in files if file.lower().endswith(".npy")]
    if stacks and (len(stacks) < len(files) or len({stack.shape[1:] for stack in stacks}) > 1 or stacks[0].ndim != 3):
        raise InputError(f"{', '.join(files)}: give counts files, or stacks [run, d², d²] of χ matrices of one size.")
    reading = Reading(bit_order, bits, swap_outcomes, levels=levels)
    runs, faults = ([], []) if stacks else identity_runs(files, identity, reading, ancillas)
    warn(f"{fault} That run was left out." for fault in faults)
    groups = {run.physical_qubits for run in runs if run.physical_qubits}.union(old.groups if old else ())
    if plot is not None and len(groups) > 1:
        raise InputError("--plot draws the twin of one qubit or coupler. For a chip, use qptwin check --plot.")
    with located(", ".join(files[:3])):
        training = np.concatenate(stacks) if stacks else runs
        twin = Twin.train(training, recipe=recipe, seed=seed) if old is None else old.update(training, seed=seed)
    twin.save(out)
    if len(twin.groups) > 1:
        print_table(_chip_rows(twin), f"Wrote {out}: a twin for {len(twin.groups)} qubits and couplers")
        if slow := [
            group for group, each in zip(twin.groups, members_of(twin), strict=True) if drifts_slowly(each.model)
        ]:
            print_lines(wrap(f"{groups_in_words(slow).capitalize()}: {SLOW_DRIFT}"))
    else:
        print_table(_rows(twin.training), f"Wrote {out}: a twin for {space_of(twin.design)}")
        print_lines(line for sentence in twin.advice for line in wrap(sentence))
    warn(twin.warnings)
    if plot is not None:
        from qptwin.report.figures import write_png
        from qptwin.report.plots import plot_latent

        write_png(plot, plot_latent(twin))


def _chip_rows(twin: "Twin") -> list[list[str]]:
    from qptwin.experiment.neighbours import group_words
    from qptwin.twin.dynamics import recalibration_time, time_scales
    from qptwin.twin.times import span_in_words
    from qptwin.twin.twin import members_of

    rows = [["qubits", "runs", "screened out", "χ₀₀", "drift", "model", "sentinels", "recalibrate"]]
    for group, member in zip(twin.groups, members_of(twin), strict=True):
        record, seconds = member.training, recalibration_time(member.model)
        schedule = "–" if seconds is None else "with every gate"
        if seconds:
            span = time_scales(member.model)[1]
            schedule = f"steady for {span_in_words(span)}" if seconds > span else f"every {span_in_words(seconds)}"
        counts = group_words(group), str(record.runs), str(len(record.screened_out))
        sentinels = "–" if record.saving is None else "use EM-QPT" if not record.break_even else str(record.sentinels)
        drift = "none seen" if record.is_stable else f"{record.twin_spread:.4f}"
        rows.append([*counts, f"{record.twin_mean:.4f}", drift, record.chosen, sentinels, schedule])
    return rows


def _rows(record: "Training") -> list[list[str]]:
    from qptwin.twin.times import span_in_words

    def joined_numbers(values: tuple[float, ...], style: str) -> str:
        return ", ".join(format(value, style) for value in values)

    dropped, partial = record.screened_out, record.partial_runs
    named = ", ".join(dropped[:30]) + ", …" * (len(dropped) > 30)
    rows = [
        ["recipe", record.recipe],
        ["runs used", str(record.runs) + f"; {partial} more hold only sentinels" * bool(partial)],
        ["screened out", f"{len(dropped)}: {named}" if dropped else "none"],
        ["mean χ₀₀", f"twin {record.twin_mean:.4f}, data {record.data_mean:.4f}"],
        ["spread of χ₀₀", f"twin {record.twin_spread:.4f}, data {record.data_spread:.4f}"],
    ]
    if record.drift_spread is not None:
        drift = "no drift seen" if record.is_stable else f"drift {record.drift_spread:.4f}"
        rows.append(["  of the data's", f"{drift}, shot noise {record.shot_noise:.4f}"])
    if record.correlation_times:
        spans = (span_in_words(seconds) if seconds else "one run" for seconds in record.correlation_times[:8])
        rows.append(["drift lasts", ", ".join(spans)])
    if record.latent_distance is not None:
        stride = -(-len(record.training_loss) // 6)
        rows += [
            ["training loss", joined_numbers(record.training_loss[::-stride][::-1], ".3g")],
            ["held-out loss", joined_numbers(record.validation_loss[::-stride][::-1], ".3g")],
            ["steps", f"{100 * len(record.training_loss):,}"],
            ["latent mean", f"{joined_numbers(record.latent_mean, '.2f')} (normal: 0)"],
            ["latent spread", f"{joined_numbers(record.latent_spread, '.2f')} (normal: 1)"],
            ["distance from normal", f"{record.latent_distance:.3f} (Kolmogorov–Smirnov)"],
        ]
    return rows
