"""Each library reads its own dialect of the exported circuits, and finds the gate that was meant."""

import csv
from pathlib import Path

import cirq
import numpy as np
import pytest
from braket.default_simulator import StateVectorSimulator
from braket.default_simulator.openqasm.interpreter import Interpreter
from braket.ir.openqasm import Program
from cirq.contrib.qasm_import import circuit_from_qasm
from pytket import Circuit, OpType, passes
from pytket.qasm import circuit_from_qasm_str
from qiskit import qasm3
from qiskit.quantum_info import Operator

import qptwin
from qptwin import InputError
from qptwin.cli import main
from qptwin.hardware.dialects import named_dialect
from qptwin.hardware.gate import written_gate
from qptwin.quantum.gates import gate_unitary
from qptwin.quantum.pulses import _NAMED

HEAD = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'
OTHERS = "mX22.5.Z270^2 Y0.00001|P(0.3)|U3(0.1,0.2,0.3)|CPHASE(0.4)|CRX(1)|CRY(1)|CRZ(1)|fSim(0.3,1)|R(1,2)|PRX(1,2)"
OTHERS += "|GPI(0.1)|GPI2(0.1)|MS|XX20|YY20|ZZ20|ZX30|XIY30|I X90"


def in_qiskit(text):
    return Operator(qasm3.loads(text).remove_final_measurements(inplace=False)).reverse_qargs().data


def in_cirq(text):
    return circuit_from_qasm(text).unitary()


def in_pytket(text):
    read = circuit_from_qasm_str(text)
    gates = Circuit(read.n_qubits)
    for command in read.get_commands():
        if command.op.type not in (OpType.Measure, OpType.Barrier):
            gates.add_gate(command.op, command.qubits)
    return gates.get_unitary()


def in_braket(text):
    size = text.count("= measure")
    total = np.eye(2**size, dtype=complex).reshape([2] * 2 * size)
    for gate in Interpreter().build_circuit(text).instructions:
        total = cirq.targeted_left_multiply(gate.matrix.reshape([2] * 2 * len(gate.targets)), total, gate.targets)
    return total.reshape(2**size, -1)


READERS = {"qiskit": in_qiskit, "cirq": in_cirq, "pytket": in_pytket, "braket": in_braket}


def program_of(folder, process, prep, meas):
    with Path(folder, "pulses.csv").open() as file:
        [row] = [
            row for row in csv.DictReader(file) if (row["process"], row["prep"], row["meas"]) == (process, prep, meas)
        ]
    return Path(folder, row["file"]).read_text()


@pytest.mark.parametrize("dialect", READERS)
@pytest.mark.parametrize("name", [*_NAMED, *OTHERS.split("|")])
def test_every_gate_name(dialect, name):
    gate = written_gate(name)
    writer = named_dialect(dialect, range(gate.qubits), gate.qubits, 0)
    assert Operator(READERS[dialect](writer.program("", writer.gate(gate)))).equiv(gate_unitary(name))


@pytest.mark.parametrize("dialect", READERS)
def test_a_users_file_between_its_probes(dialect):
    Path("own.qasm").write_text(HEAD + "gate mine a, b { t a; cx a, b; } qubit[2] r; mine r[1], r[0]; ry(0.3) r[1];")
    assert main(["circuits", "own.qasm", "--out", "lab", "--repeats", "1,3", "--dialect", dialect]) == 0
    thrice = np.linalg.matrix_power(np.load("lab/target.npy"), 3)
    unitary = READERS[dialect](program_of("lab", "own^3", "mX90 I", "I Y90"))
    assert Operator(unitary).equiv(gate_unitary("I Y90") @ thrice @ gate_unitary("mX90 I"))
    assert Operator(READERS[dialect](program_of("lab", "identity", "I I", "I I"))).equiv(np.eye(4))


def test_pytkets_compiler_keeps_the_repetitions():
    qptwin.write_circuits("CZ", "lab", repeats=[1, 4], dialect="pytket")
    circuit = circuit_from_qasm_str(program_of("lab", "CZ^4", "I I", "I I"))
    passes.FullPeepholeOptimise().apply(circuit)
    assert circuit.n_2qb_gates() == 4


def test_braket_gets_native_pulses_in_a_verbatim_box_on_the_named_qubit():
    design = "I,GPI(0),GPI2(0),GPI2(0.25)/I,GPI2(0),GPI2(0.25)"
    qptwin.write_circuits("GPI(0.5)^3", "lab", process="x", design=design, dialect="braket", qubits=[4])
    text = program_of("lab", "x", "I", "I")
    box = text.partition("#pragma braket verbatim\nbox {\n")[2].partition("}")[0]
    assert [line[:12] for line in box.splitlines()] == ["gpi(3.141592"] * 3 and box.count("$4;") == 3
    assert StateVectorSimulator().run(Program(source=text), shots=2).measurements == [["1"]] * 2


@pytest.mark.parametrize("dialect", READERS)
def test_a_gate_sets_circuits(dialect):
    qptwin.GateSetDesign("X90,Y90,I", 2).write("lab", dialect=dialect)
    with Path("lab/pulses.csv").open() as file:
        for row in list(csv.DictReader(file))[:10]:
            unitary = READERS[dialect](Path("lab", row["file"]).read_text())
            assert Operator(unitary).equiv(gate_unitary(row["gates"].replace(";", ".") or "I"))


def test_an_instrument_loads_where_it_can_and_is_refused_elsewhere():
    for dialect in "cirq", "pytket":
        qptwin.write_circuits("measure reset", dialect, dialect=dialect, qubits="0,1")
    texts = [program_of(dialect, "measure reset", "X180 I", "I I") for dialect in ("cirq", "pytket")]
    outcomes = {name: int(bits[0, 0]) for name, bits in cirq.sample(circuit_from_qasm(texts[0])).measurements.items()}
    assert outcomes == {"mid_0": 1, "mid_1": 0, "c_0": 0, "c_1": 0}
    circuit = circuit_from_qasm_str(texts[1])
    assert (circuit.n_gates_of_type(OpType.Measure), circuit.n_gates_of_type(OpType.Reset)) == (4, 2)
    with pytest.raises(InputError, match='braket has no "measure"'):
        qptwin.write_circuits("measure", "braket", dialect="braket")
    assert not Path("braket").exists()
