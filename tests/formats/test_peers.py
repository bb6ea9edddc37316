"""Where another library means something else by the same thing. Each is checked against the installed library."""

import cirq
import numpy as np
import openpyxl
import pytest
import qutip
from pygsti.modelpacks import smq2Q_XYXX
from pygsti.modelpacks.legacy import std2Q_XXII
from pygsti.tools.internalgates import standard_gatename_unitaries
from qiskit import quantum_info as qi
from qiskit.circuit import Measure
from qiskit.circuit.library import CXGate

import qptwin
from qptwin import Channel, InputError
from qptwin.formats.objects import plain_kraus
from qptwin.formats.pygsti.labels import NAMES, standard_meaning


def test_a_list_of_their_operators_is_a_list_of_kraus_operators():
    channel = qptwin.random_channel(2, rank=3, seed=1)
    in_qiskit = [qi.Operator(matrix) for matrix in qi.Kraus(qptwin.to_qiskit(channel)).data]
    for operators in in_qiskit, tuple(in_qiskit), qutip.to_kraus(qptwin.to_qutip(channel)):
        np.testing.assert_allclose(qptwin.to_channel(operators).ptm, channel.ptm, atol=1e-7)
        np.testing.assert_allclose(Channel.from_kraus(plain_kraus(operators)).ptm, channel.ptm, atol=1e-7)
        assert qptwin.fit(qptwin.simulate(channel)["gate"], target=operators).target.ptm == pytest.approx(
            channel.ptm, abs=1e-6
        )
    assert plain_kraus(gates := [CXGate(), CXGate()]) is gates
    counts = qptwin.simulate("CNOT")["CNOT"]
    for operators in [qi.Operator(CXGate())], [CXGate()]:
        assert qptwin.to_channel(operators).process_fidelity("CNOT") == pytest.approx(1)
        assert qptwin.fit(counts, target=operators).process_fidelity.value > 0.9


@pytest.mark.parametrize("operators", [[qi.Operator(CXGate()), np.eye(4)], [qutip.to_super(qutip.sigmax())], [cirq.X]])
def test_other_lists_are_refused(operators):
    with pytest.raises(InputError):
        qptwin.to_channel(operators)


def test_a_measurement_is_not_taken_for_dephasing():
    qubit = cirq.LineQubit(0)
    circuit = cirq.Circuit(cirq.X(qubit), cirq.measure(qubit))
    nested = cirq.Circuit(cirq.CircuitOperation(circuit.freeze()))
    for each in circuit, nested, circuit[1], cirq.measure_single_paulistring(cirq.X(qubit)), Measure():
        with pytest.raises(InputError, match="instrument"):
            qptwin.to_channel(each)


def test_pygstis_labels_mean_what_they_mean_there():
    standard = {label: unitary for label, unitary in standard_gatename_unitaries().items() if label in NAMES}
    assert len(standard) > 40
    for label, unitary in standard.items():
        ours = Channel.from_gate(standard_meaning((label, ("0", "1")[: len(unitary) // 2])))
        np.testing.assert_allclose(ours.ptm, Channel.from_unitary(unitary).ptm, atol=1e-9, err_msg=label)
    for pack, key, qubits in (smq2Q_XYXX, ("Gxx", 0, 1), ("0", "1")), (std2Q_XXII, "Gxx", ()):
        ours = Channel.from_gate(standard_meaning(("Gxx", qubits)))
        np.testing.assert_allclose(ours.ptm, pack.target_model().operations[key].to_dense(), atol=1e-9)


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_no_run(tmp_path, state):
    qptwin.write(tmp_path / "x.csv", qptwin.simulate("X90"))
    book = openpyxl.Workbook()
    for line in (tmp_path / "x.csv").read_text().splitlines():
        book.active.append(line.split(","))
    book.copy_worksheet(book.active).sheet_state = state
    book.save(tmp_path / "x.xlsx")
    assert len(qptwin.read(tmp_path / "x.xlsx")) == len(qptwin.read(tmp_path / "x.csv"))
