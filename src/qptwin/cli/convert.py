from typing import Annotated

import typer

from qptwin.cli.options import BitOrder, Bits, SwapOutcomes

_Repeated = list[str] | None


def command(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="The files to convert.")],
    kind: Annotated[str, typer.Option("--from", metavar="qiskit|pygsti|dict|array|iq", help="What they are.")],
    out: Annotated[str, typer.Option(metavar="FILE.csv", help="The counts file to write.")],
    process: Annotated[
        _Repeated,
        typer.Option(metavar="NAME", help="The process of all files, or of each in turn. Not for pygsti or iq."),
    ] = None,
    run: Annotated[str | None, typer.Option(metavar="LABEL", help="The run's label.")] = None,
    basis: Annotated[
        str | None,
        typer.Option(metavar="NAME|PULSES", help="For qiskit: four-state, six-state, tetrahedral, or I,X,Y90,X90."),
    ] = None,
    prep_fiducials: Annotated[str | None, typer.Option(metavar="FILE", help="For pygsti: one circuit a line.")] = None,
    meas_fiducials: Annotated[str | None, typer.Option(metavar="FILE", help="For pygsti.")] = None,
    gate: Annotated[_Repeated, typer.Option(metavar="LABEL=NAME", help="For pygsti: a gate to extract.")] = None,
    repeated: Annotated[bool, typer.Option("--repeated", help="For pygsti: the gates' powers too, as NAME^k.")] = False,
    shots: Annotated[int | None, typer.Option(metavar="N", help="For array: the shots behind probabilities.")] = None,
    design: Annotated[
        str | None, typer.Option(metavar="NAME", help="For iq: default, six-state, or as in I,X,Y90,X90/I,X90,Y90.")
    ] = None,
    plot: Annotated[str | None, typer.Option(metavar="FILE.png", help="For IQ points: draw their clouds.")] = None,
    bit_order: BitOrder = "big",
    bits: Bits = None,
    swap_outcomes: SwapOutcomes = False,
) -> None:
    """Turn other tools' data into a counts file."""
    from qptwin import from_array, from_dicts, from_pygsti, read, write
    from qptwin._errors import InputError, check_choice, printable
    from qptwin._files import check_outputs, is_there
    from qptwin.experiment.dataset import Dataset, process_key
    from qptwin.formats.iq.arrays import from_iq
    from qptwin.formats.qiskit.records import read_together
    from qptwin.formats.reading import Reading
    from qptwin.formats.text import Source
    from qptwin.report.terminal import warn

    check_choice("--from", kind, ("qiskit", "pygsti", "dict", "array", "iq"))
    check_outputs({"--out": out, "--plot": plot}, [*files, prep_fiducials, meas_fiducials])
    pairs = [text.rpartition("=") for text in gate or ()]
    if kind == "pygsti":  # "--gate A=X B=Y" leaves the later pairs among the files
        later = [file for file in files[1:] if "=" in file and not is_there(file)]
        pairs += [text.rpartition("=") for text in later]
        files = [file for file in files if file not in later]
    misplaced = {
        "--basis": basis and kind != "qiskit",
        "--shots": shots is not None and kind != "array",
        "--bit-order": bit_order != "big" and kind not in ("dict", "array"),
        "--bits": bits is not None and kind != "dict",
        "--process": process and kind in ("pygsti", "iq"),
        "--design": design and kind != "iq",
        "--plot": plot and kind not in ("qiskit", "iq"),
        "--swap-outcomes": swap_outcomes and kind == "iq",
        "--repeated": repeated and kind != "pygsti",
        "--gate or a fiducial file": (gate or prep_fiducials or meas_fiducials) and kind != "pygsti",
    }
    for option in (name for name, wrong in misplaced.items() if wrong):
        raise InputError(f"{option} does not go with --from {kind}.")

    if kind == "pygsti":
        if not (prep_fiducials and meas_fiducials and pairs and all(label and name for label, _, name in pairs)):
            raise InputError("--from pygsti takes --prep-fiducials, --meas-fiducials and --gate LABEL=NAME.")
        gates = {label: name for label, _, name in pairs}
        tables = from_pygsti(
            files, prep_fiducials=prep_fiducials, meas_fiducials=meas_fiducials, gates=gates, repeated=repeated
        )
        data = Dataset(counts.replace(run=((run or "") + (counts.run or "")) or None) for counts in tables)
    elif kind == "iq":
        if len(files) > 1:
            raise InputError(
                "--from iq takes one file, whose calibration or identity sets the boundaries for all of it."
            )
        is_npz = Source.of(files[0]).is_npz
        if design and not is_npz:
            raise InputError("--design is for an .npz file. A table names the circuit of each row.")
        data = from_iq(files[0], design=design or "default") if is_npz else read(files[0])
        data = Dataset(
            (each.replace(run=((run or "") + (each.run or "")) or None) for each in data), clouds=data.clouds
        )
    else:
        if not process or len(process) not in (1, len(files)):
            raise InputError('Name the process, such as "identity" or "CZ", with --process: once, or once a file.')
        names = process * (len(files) // len(process))
        keys = [process_key(name) for name in names]
        # Several files of one process are its runs.
        labels = [
            f"{run or ''}{keys[:k].count(key)}" if len(set(keys)) < len(keys) else run for k, key in enumerate(keys)
        ]
        sources = list(zip(files, names, labels, strict=True))
        if kind == "qiskit":
            data = read_together(sources, basis)
        elif kind == "dict":
            data = Dataset(from_dicts(f, process=p, run=r, bit_order=bit_order, bits=bits) for f, p, r in sources)
        else:
            data = Dataset(from_array(f, shots=shots, process=p, run=r, bit_order=bit_order) for f, p, r in sources)
    runs = [Reading(swap_outcomes=swap_outcomes).orient(counts) for counts in data]
    if plot:
        from qptwin.report.clouds import plot_clouds
        from qptwin.report.figures import write_png

        write_png(plot, plot_clouds(data), dpi=200)
    write(out, runs)
    warn(note for counts in runs for note in counts.notes)
    print(printable(f"Wrote {out}: {repr(data).removeprefix('<Dataset: ')[:-1]}."))
