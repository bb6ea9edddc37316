"""What a real device would cancel, alter or bill in vain is refused, or mended, before anything is sent."""

import re
from functools import cache
from pathlib import Path

import pytest
from mock_devices import line_device
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import Options
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerV2, fake_provider

import qptwin
from qptwin import InputError


@cache
def fake(name):
    if not hasattr(fake_provider, name):
        pytest.skip(f"this client has no {name}")
    return getattr(fake_provider, name)()


def preview(gate, device, **options):
    return qptwin.run_on_qiskit(gate, device, dry_run=True, **options)


def idle(length, unit):
    circuit = QuantumCircuit(1)
    circuit.delay(length, 0, unit)
    return circuit


class Partial(GenericBackendV2):
    """It has no delay, and nothing on qubit 1, as IBM leaves a dead qubit out of the target."""

    @property
    def target(self):
        target = Target(num_qubits=2)
        for name in "sx", "rz", "measure":
            target.add_instruction(get_standard_gate_name_mapping()[name], {(0,): None})
        return target


class Remote(GenericBackendV2):
    @classmethod
    def _default_options(cls):
        return Options(shots=1)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"twirling": {"enable_measure": True}}, "twirling.enable_measure"),
        ({"execution": {"init_qubits": False}}, "execution.init_qubits"),
        ({"execution": {"meas_type": "kerneled"}}, "execution.meas_type"),
        ({"experimental": {"execution": {"fast": True}}}, "experimental.execution.fast"),
    ],
)
def test_an_option_that_may_alter_circuits_is_refused_by_name(options, name):
    with pytest.raises(InputError, match=name):
        preview("SX^20", SamplerV2(AerSimulator(), options=options))


def test_harmless_options_pass():
    options = {
        "default_shots": 9,
        "twirling": {"enable_gates": False},
        "dynamical_decoupling": {"sequence_type": "XY4"},
    }
    options |= {"execution": {"init_qubits": True, "rep_delay": 1e-3}, "environment": {"job_tags": ["mine"]}}
    assert preview("SX", SamplerV2(AerSimulator(), options=options), shots=1000).seconds == pytest.approx(2 + 24)


def test_an_unknown_provider_is_doubted_and_its_options_are_refused():
    device = line_device(2, kind=Remote)
    assert "Its compiler may merge" in preview("SX", device).warnings[0]
    for name in "optimize", "init_qubits":
        with pytest.raises(InputError, match=name):
            preview("SX", BackendSamplerV2(backend=device, options={"run_options": {name: False}}))


def test_the_preview_gives_the_device_time_and_no_job_outlasts_three_hours():
    slow = preview("CZ", fake("FakeMiami"), shots=10_000)
    assert (slow.circuits, slow.shots, slow.jobs) == (288, 2_880_000, 2)
    assert "about 3.2 h of device time" in repr(slow)
    short, long = (preview(idle(length, "us"), fake("FakeManilaV2"), shots=1000).seconds for length in (32, 32_032))
    assert long - short == pytest.approx(12 * 1000 * 0.032)
    assert preview("CZ", AerSimulator()).seconds is None


def test_what_the_device_lacks_or_reports_faulty_is_refused():
    with pytest.raises(InputError, match="faulty: qubit 96"):
        preview("X90", fake("FakeKingston"), qubits=[95, 96])
    with pytest.raises(InputError, match="has no reset"):
        preview("measure reset", fake("FakeMiami"))
    device = line_device(3)
    device.target["cz"][0, 1].error = device.target["cz"][1, 0].error = 1
    with pytest.raises(InputError, match=r"its cz on the qubits .* as faulty"):
        preview("CNOT", device)
    device = line_device(2)
    device.__class__ = Partial
    with pytest.raises(InputError, match="faulty: qubit 1"):
        preview("X90", device, qubits=[1])
    with pytest.raises(InputError, match="has no delay"):
        preview(idle(160, "dt"), device)


@pytest.mark.parametrize(
    ("length", "advice"), [(50, r"\(48 ns\) or 13 dt \(52 ns\)"), (1, "Use 2 dt"), (4, "Use 2 dt")]
)
def test_a_delay_is_never_rounded(length, advice):
    with pytest.raises(InputError, match=advice):
        preview(idle(length, "ns"), fake("FakeKingston"))
    assert preview(idle(52, "ns"), fake("FakeKingston")).played[0,].data[0].operation.duration == 13


def test_the_examples_name_a_device_in_service_and_delays_that_it_can_play():
    root = Path(__file__).parents[2]
    files = [*root.glob("docs/how-to/*.md"), *root.glob("src/qptwin/hardware/*.py"), *root.glob("src/qptwin/cli/*.py")]
    text = "".join(file.read_text(encoding="utf-8") for file in files)
    assert set(re.findall(r"\bibm_[a-z]+", text)) == {"ibm_kingston"}
    text = re.sub("(?m)^qptwin circuits .*", "", text)  # for a lab's own stack, whose steps may be finer
    [delays] = set(re.findall(r"\b0ns(?:,[0-9]+ns)+", text))
    assert preview("SX", fake("FakeKingston"), delays=delays).circuits == 12 * 4
