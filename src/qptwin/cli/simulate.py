from typing import Annotated, Any

import typer

from qptwin.cli.circuits import gst_command, set_design
from qptwin.cli.options import (
    AncillaAssisted,
    DesignName,
    GateSet,
    ProcessName,
    Repeats,
    Runs,
    Seed,
    Sentinels,
    SentinelTwin,
)


def _knob(text: str, metavar: str = "X") -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def command(
    context: typer.Context,
    gate: Annotated[
        str,
        typer.Argument(metavar="GATE", help="A gate name, a .npy or .qasm file, measure, identity or random."),
    ],
    out: Annotated[str, typer.Option(metavar="FILE", help="The counts file to write.")],
    shots: Annotated[int, typer.Option(metavar="N", help="For each circuit.")] = 10_000,
    runs: Runs = 1,
    repeats: Repeats = None,
    gate_set: GateSet = None,
    qubits: Annotated[int | None, _knob('For "measure", "identity" and "random".', "N")] = None,
    levels: Annotated[int | None, _knob("3 for qutrits.  [default: the fewest that the gate needs]", "2|3")] = None,
    rank: Annotated[int, typer.Option(metavar="N", help='The Kraus rank for "random"; 1 is a Haar unitary.')] = 1,
    design: DesignName = "default",
    process: ProcessName = None,
    identity: Annotated[bool, typer.Option(help="Simulate identity runs too.")] = True,
    identity_every: Annotated[int, typer.Option(metavar="N", help="An identity run only in every Nth run.")] = 1,
    twin: SentinelTwin = None,
    sentinels: Sentinels = None,
    interval: Annotated[float | None, _knob("Stamp the runs with times, this far apart.", "SECONDS")] = None,
    start: Annotated[float, typer.Option(metavar="SECONDS", help="The time of the first run.")] = 0.0,
    truth: Annotated[str | None, _knob("Save the true channel, as Kraus operators.", "FILE.npy")] = None,
    device: Annotated[str | None, _knob("Start from one of the paper's devices.", "A|B")] = None,
    readout_loss: Annotated[float | None, _knob("Device A's λ₁: the readout amplitude is scaled by 1 − λ₁.")] = None,
    spam_error: Annotated[
        float | None, _knob("The paper's λ_tot: depolarizing and jitter, with a random bias.")
    ] = None,
    infidelity: Annotated[
        float, typer.Option(metavar="X", help="Depolarize the gate by this process infidelity.")
    ] = 0.0,
    depolarizing: Annotated[float | None, _knob("λ₁, on each qubit.")] = None,
    prep_bias: Annotated[float | None, _knob("The preparation's share of λ₁.")] = None,
    jitter: Annotated[float | None, _knob("λ₂, a random error of the pulse angles.")] = None,
    jitter_width: Annotated[str | None, _knob("What λ₂ means.", "code|text|experiment")] = None,
    jitter_redraw: Annotated[str | None, _knob("How often it is drawn.", "shot|circuit|run")] = None,
    over_rotation: Annotated[float | None, _knob("A fixed relative error of the pulse angles.")] = None,
    thermal: Annotated[float | None, _knob("The excited population after the reset.")] = None,
    readout_01: Annotated[float | None, _knob("The chance to read 1 for a 0.")] = None,
    readout_10: Annotated[float | None, _knob("The chance to read 0 for a 1.")] = None,
    readout_12: Annotated[float | None, _knob("On qutrits, the chance to read 2 for a 1.")] = None,
    readout_21: Annotated[float | None, _knob("On qutrits, the chance to read 1 for a 2.")] = None,
    readout_correlation: Annotated[float | None, _knob("The chance that a readout copies its neighbour's.")] = None,
    leakage: Annotated[float | None, _knob("The chance that a qubit in 1 leaks in the gate.")] = None,
    loss_0: Annotated[float | None, _knob("The chance to lose a shot that reads 0.")] = None,
    loss_1: Annotated[float | None, _knob("The chance to lose a shot that reads 1.")] = None,
    record_loss: Annotated[bool, typer.Option(help="Count the lost shots, as the outcome 2.")] = True,
    ancilla_assisted: AncillaAssisted = False,
    gate_fidelity: Annotated[float | None, _knob("The average fidelity of each gate on several qubits.")] = None,
    t1: Annotated[float | None, _knob("T₁, in µs. A pulse takes 0.04, a larger gate 0.2, a measurement 1.")] = None,
    t2: Annotated[float | None, _knob("T₂, in µs.")] = None,
    drift: Annotated[float | None, _knob("The most that drift adds to the readout errors.")] = None,
    wander: Annotated[float | None, _knob("The most that it adds to each thermal and readout error alone.")] = None,
    drift_kind: Annotated[str | None, _knob("How it drifts.", "smooth|jump")] = None,
    drift_period: Annotated[float | None, _knob("The runs in one cycle of drift.")] = None,
    glitches: Annotated[float | None, _knob("The chance that an identity run is of a random channel.")] = None,
    seed: Seed = 0,
) -> None:
    """Simulate tomography on a noisy device, and write the counts file."""
    arguments = dict(locals())

    from dataclasses import fields

    import numpy as np

    from qptwin import Channel, Device, Instrument, Twin, write
    from qptwin._errors import InputError, check_choice, plural, printable
    from qptwin._files import atomic_writer, check_outputs
    from qptwin._overwrite import record_simulated
    from qptwin.experiment.dataset import IDENTITY
    from qptwin.experiment.design import named_design, space_of
    from qptwin.formats.objects import to_process
    from qptwin.quantum.gates import is_gate_name
    from qptwin.quantum.instrument import named_instrument
    from qptwin.quantum.subspace import on_qubits, seepage_gradient
    from qptwin.simulation.tomography import depolarized, random_channel, simulate
    from qptwin.twin.twin import of_size

    check_outputs({"--out": out, "--truth": truth}, [gate, twin])
    preset = (device or "").upper()
    if device is not None:
        check_choice("--device", preset, ("A", "B"))
    if (readout_loss is not None and preset != "A") or (spam_error is not None and preset):
        raise InputError("--readout-loss needs --device A, and --spam-error no device.")
    lab = Device.a(readout_loss or 0) if preset == "A" else Device.b() if preset else Device()
    lab = lab if spam_error is None else Device.paper(spam_error)
    lab = lab.replace(**{f.name: arguments[f.name] for f in fields(Device) if arguments.get(f.name) is not None})
    if gate_set is not None:
        knobs = "device", "readout_loss", "spam_error", *(f.name for f in fields(Device))
        whole = set_design(context, "out", "shots", "infidelity", "seed", *knobs)
        played = whole.simulate(out, lab, shots=shots, infidelity=infidelity, seed=seed)
        record_simulated(out)
        print(printable(f"Wrote {len(whole.circuits):,} circuits. Fit them with: {gst_command(out, whole)}"))
        for label, name in whole.names.items():
            leak = f" of the shots that stay, leakage {abs(1 - played[label].ptm[0, 0]):.7f}" if lab.leakage else ""
            print(f"{label}: true process fidelity {played[label].process_fidelity(name):.7f}{leak}.")
        return

    model = None if twin is None else Twin.load(twin)
    kind, size = gate.lower(), qubits if qubits is not None else 1 if model is None else of_size(model, 1).qubits
    ideal: Channel | None = named_instrument(gate, qubits or (size if model else None))
    is_named = ideal is not None or is_gate_name(gate) or is_gate_name(gate, 3)
    if kind != IDENTITY and ideal is None:
        ideal = random_channel(size, rank=rank, seed=seed, levels=levels or 2) if kind == "random" else to_process(gate)
    model = model and of_size(model, size if ideal is None else ideal.qubits)
    levels = levels or (ideal.levels if ideal else model.design.levels if model else 2)
    if ideal is not None and qubits not in (None, ideal.qubits):
        raise InputError(f"--qubits is {qubits}, but the gate acts on {ideal.qubits}.")
    real = (
        lab.instrument(ideal) if isinstance(ideal, Instrument) else lab.gate(gate, levels=levels) if is_named else ideal
    )
    real = real and depolarized(real, infidelity)
    probes = named_design(design, size if ideal is None else ideal.qubits, levels)
    probes = model.design if model is not None and design == "default" and not model.design.is_heralded else probes
    name = process or (gate if is_named else "gate")
    data = simulate(
        real, lab, shots=shots, runs=runs, design=probes, identity=identity, process=name, repeats=repeats,
        twin=model, sentinels=sentinels, identity_every=identity_every, interval=interval, start=start, seed=seed,
        ancilla_assisted=ancilla_assisted, record_loss=record_loss,
    )  # fmt: skip
    write(out, data)
    record_simulated(out)
    if truth is not None and real is not None:
        with atomic_writer(truth) as stream:
            np.save(stream, real.kraus)
        record_simulated(truth)
    print(printable(f"Wrote {out}: {plural(runs, 'run')} on {space_of(probes)}, {shots:,} shots a circuit."))
    if levels > 2:
        print(f"Fit it with --levels {levels}.")
    if ancilla_assisted:
        print(f"Fit it with --ancillas {','.join(map(str, range(probes.qubits, 2 * probes.qubits)))}.")
    if isinstance(real, Instrument) and ideal is not None:
        print(f"True process fidelity {real.process_fidelity(ideal):.5f}.")
    elif real is not None and ideal is not None:
        named = to_process(name) if is_gate_name(name) or is_gate_name(name, 3) else ideal
        if named.qubits == real.qubits and named.levels <= real.levels:
            ideal = named  # as `fit` will take it
        fidelities = real.process_fidelity(ideal), real.average_gate_fidelity(ideal)
        digits = 5 if repeats is None else 7
        print(f"True process fidelity {fidelities[0]:.{digits}f}, average gate fidelity {fidelities[1]:.{digits}f}.")
        if real.ptm[0, 0] < 1 - 1e-9:
            print(f"True survival {real.ptm[0, 0]:.5f}.{' Fit it with --lossy.' * (not record_loss)}")
        if ideal.levels < real.levels:
            leakage, seepage = 1 - on_qubits(real.ptm)[0, 0], np.vdot(seepage_gradient(space_of(probes)), real.ptm)
            print(f"True leakage {abs(leakage):.5f}, seepage {abs(seepage):.5f}. The fidelities are of what stays.")
        if repeats is not None:
            print(printable(f"It holds {', '.join(data.processes)}. Fit them together with --repeated."))
