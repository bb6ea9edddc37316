import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import AncillaRegister, ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.quantum_info import random_unitary

import qptwin
from qptwin import InputError
from qptwin.formats.objects import to_process
from qptwin.formats.qasm.reader import read_qasm

TWO, THREE = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n', 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'
OWN = "gate rzz(t) a,b { cx a,b; rz(2*t) b; cx a,b; }\n"


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "gate.qasm").write_text(text)
        return tmp_path / "gate.qasm"

    return write


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (TWO + OWN + "qreg q[2]; rzz(0.5) q[0],q[1];", "RZZ(1)"),
        (THREE + OWN + "qubit[2] q; rzz(0.5) q[0],q[1];", "RZZ(1)"),
        (TWO + OWN + "gate both a,b { h a; rzz(0.5) b,a; } qreg q[2]; both q[1],q[0];", "(I H).RZZ(1)"),
        (TWO + "// gate rzz is Qiskit's\nqreg q[2]; rzz(0.5) q[0],q[1];", "RZZ(0.5)"),
        (TWO + "/* qreg q[99];\n */ qreg q[1]; sx q[0];", "SX"),
        (THREE + "/* was OPENQASM 2 */ qubit[1] q; sx q[0]; // $7 /*", "SX"),
        (THREE + "sx $2;", "SX"),
        (THREE + "t $120; cx $120, $7;", "(I T).SWAP.CX.SWAP"),
    ],
    ids=range(8),
)
def test_a_file_means_what_it_says_also_once_transpiled(file, text, name):
    transpiled = transpile(read_qasm(file(text)), basis_gates=["rzz", "cx", "u"], optimization_level=0)
    for gate in file(text), transpiled:
        np.testing.assert_allclose(qptwin.to_channel(gate).ptm, qptwin.to_channel(name).ptm, atol=1e-9)


def test_a_power_is_that_many_gates(file):
    assert dict(read_qasm(file(THREE + "qubit[2] q; pow(9) @ cz q[0], q[1];")).count_ops()) == {"cz": 9}


def test_physical_qubits_and_native_gates_are_kept(file):
    circuit = read_qasm(file(THREE + OWN.replace("2*t", "t") + "rzz(0.5) $9, $4;"))
    assert (circuit.metadata["physical_qubits"], dict(circuit.count_ops())) == ((4, 9), {"rzz": 1})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (THREE + "qubit[1] q; bit b; h q; b = measure q[0]; h q;", "an instrument and not a quantum channel"),
        (THREE + "qubit q; bit b; b = measure q; b = measure q;", "two measurements write to one bit"),
        (THREE + "qubit q; bit b; b = measure q; if (b) x q;", "no control flow"),
        (THREE + "qubit anc; bit b; b = measure anc;", "none is left to probe"),
        (THREE + "x $0; x $1; x $2; x $3; x $4; x $9;", "6 qubits"),
        (THREE + "qubit[10**9] q;", "plain number"),
        (TWO + "qreg q[1]; creg c[999999999];", "limit is 1000"),
        (TWO + "qreg q[1]; nothing q;", "not an OpenQASM program"),
    ],
    ids=range(8),
)
def test_refusals(file, text, cause):
    with pytest.raises(InputError, match=f"gate.qasm: .*{cause}"):
        qptwin.to_channel(file(text))


def assert_maps(instrument, kraus):
    maps = {bits: channel.ptm for bits, channel in instrument.maps.items()}
    assert list(maps) == list(kraus)
    for outcome, operators in kraus.items():
        np.testing.assert_allclose(maps[outcome], qptwin.Channel.from_kraus(np.array(operators)).ptm, atol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        THREE + "qubit ancilla; qubit[2] d; bit m; cx d[0], ancilla; cx d[1], ancilla; m = measure ancilla; s d[0];",
        TWO + "gate both a,b,c { cx a,c; cx b,c; s a; } qreg d[2]; qreg anc[1]; creg c[3];"
        "both d[0],d[1],anc[0]; measure anc[0] -> c[2]; reset anc[0];",
    ],
    ids=range(2),
)
def test_a_parity_check_acts_on_the_qubits_that_are_no_ancillas(file, text):
    assert_maps(to_process(file(text)), {"0": [np.diag([1, 0, 0, 1j])], "1": [np.diag([0, 1, 1j, 0])]})


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_an_instrument_keeps_the_order_of_its_bits_and_qubits(seed):
    """The later measurement writes to the first bit, and is inside another instruction."""
    first, second = (random_unitary(8, seed=seed + k) for k in range(2))
    inner = QuantumCircuit(1, 1)
    inner.measure(0, 0)
    circuit = QuantumCircuit(QuantumRegister(2), AncillaRegister(1), ClassicalRegister(2))
    circuit.unitary(first, [2, 1, 0])
    circuit.measure(0, 1)
    circuit.unitary(second, [2, 1, 0])
    circuit.append(inner.to_instruction(), [2], [0])
    kraus = {
        f"{late}{early}": [(second.data @ np.diag(np.arange(8) // 4 == early) @ first.data)[late::2, ::2]]
        for late, early in np.ndindex(2, 2)
    }
    assert_maps(to_process(circuit), kraus)


def test_only_what_measures_is_an_instrument(file):
    maps = to_process(file(THREE + "qubit q; bit b; b = measure q; reset q;"))
    assert_maps(maps, {"0": [[[1, 0], [0, 0]]], "1": [[[0, 1], [0, 0]]]})
    gates = "CZ", np.eye(2), QuantumCircuit(1, 1), file(THREE + "qubit q; reset q;")
    assert [type(to_process(gate)) for gate in gates] == [qptwin.Channel] * 4
