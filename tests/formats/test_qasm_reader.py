import numpy as np
import pytest
from qiskit import transpile

import qptwin
from qptwin import InputError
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
        (THREE + "qubit[1] q; bit b; h q; b = measure q[0]; h q;", "mid-circuit measurements"),
        (THREE + "x $0; x $1; x $2; x $3; x $4; x $9;", "6 qubits"),
        (THREE + "qubit[10**9] q;", "plain number"),
        (TWO + "qreg q[1]; creg c[999999999];", "limit is 1000"),
        (TWO + "qreg q[1]; nothing q;", "not an OpenQASM program"),
    ],
    ids=range(5),
)
def test_refusals(file, text, cause):
    with pytest.raises(InputError, match=f"gate.qasm: .*{cause}"):
        qptwin.to_channel(file(text))
