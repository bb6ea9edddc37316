"""Programs and files made with a release keep working. The files in tests/data are never made again."""

import dataclasses
import json

import numpy as np
import pytest
from surface import DATA, surface

import qptwin


@pytest.fixture(scope="module", params=["surface-1.json", "surface-2.json", "surface-3.json"])
def released(request):
    return json.loads((DATA / request.param).read_text())


@pytest.fixture(scope="module")
def today():
    return surface()


@pytest.mark.parametrize("kind", ["names", "flags", "keys"])
def test_nothing_released_is_gone(released, today, kind):
    assert len(released[kind]) > 50
    assert sorted(set(released[kind]) - set(today[kind])) == []


def test_released_calls_mean_what_they_did(released, today):
    for name, before in released["calls"].items():
        now = today["calls"][name]
        for position, (parameter, kind, default) in enumerate(before):
            [found] = [each for each in now if each[0] == parameter]
            assert default in ("required", found[2]), (name, parameter)
            assert kind == "KEYWORD_ONLY" or now[position][:2] == [parameter, kind], (name, parameter)
        old = {parameter for parameter, *_ in before}
        assert not [p for p, kind, default in now if p not in old and default == "required" and "VAR" not in kind]


def test_the_fields_of_a_result_are_still_those_of_a_dataclass():
    result = qptwin.fit(qptwin.simulate("X90", qptwin.Device.a()))[-1]
    assert not result.details.is_solved
    row = dataclasses.asdict(result)
    assert row["channel_fidelity"] == pytest.approx(result.process_fidelity.value) and row["converged"]
    other = dataclasses.replace(result, channel=result.target)
    assert other.channel is result.target and other.iterations == result.iterations == row["iterations"]


def test_stored_results_keep_every_number():
    """Also those that are worked out on first use, by a method that may since have changed."""
    expected = np.load(DATA / "results-1-arrays.npz")
    results = qptwin.load_results(DATA / "results-1.qpt")
    for key, array in expected.items():
        index, name = key.split("-")
        result = results[int(index)]
        found = getattr(result, name) if name != "terms" else term_sizes(result)
        np.testing.assert_allclose(getattr(found, "ptm", found), array, atol=1e-9, err_msg=key)
    assert "1-states" in expected


def test_stored_results_of_format_2_keep_every_number():
    """They have loss and free phases, repeats, ancillas, a readout calibration, and no result."""
    results = qptwin.load_results(DATA / "results-2.qpt")
    for result, expected in zip(results, json.loads((DATA / "expected-2.json").read_text()), strict=True):
        found = json.loads(json.dumps(result.to_dict()))
        assert found.pop("survival_range") == pytest.approx(expected.pop("survival_range"))
        assert all(pulse.pop("detuning") is None for pulse in found["pulses"] or ())
        assert found | expected == found and result.chi_stderr.shape == (4, 4) and qptwin.diagnose(result).terms
    assert str(results[-1].process_fidelity).startswith("no result")


def test_stored_results_of_format_3_keep_every_number():
    """They have repeats with loss and free phases, and ancillas with a calibration of the readout."""
    results = qptwin.load_results(DATA / "results-3.qpt")
    for result, expected in zip(results, json.loads((DATA / "expected-3.json").read_text()), strict=True):
        found = json.loads(json.dumps(result.to_dict()))
        assert found.pop("survival_range") == pytest.approx(expected.pop("survival_range"))
        assert found | expected == found and result.probes is not None and qptwin.diagnose(result).terms


def term_sizes(result):
    terms = qptwin.diagnose(result, diamond=False).terms
    return [term.size.value for term in sorted(terms, key=lambda term: (term.kind, term.pauli))]


def test_a_stored_instrument_and_leak_keep_their_numbers():
    measured, leaky = qptwin.load_results(DATA / "results-4.qpt")
    numbers = measured.process_fidelity, measured.assignment_fidelity, measured.measurement.thermal[0].population
    assert [each.value for each in numbers] == pytest.approx([0.9825333, 0.9928494, 0.0256896], rel=1e-5)
    assert (leaky.leakage.value, leaky.seepage.value) == pytest.approx((0.000822345, 0.000640614), rel=1e-5)
    assert set(measured.maps) == {"0", "1"} and (leaky.leak.state, leaky.leak.coherent) == ("1", False)
    budget = qptwin.diagnose(leaky).budget  # it fits the counts again, so that another prior needs another revision
    assert (budget.relaxation.value, budget.dephasing.value) == pytest.approx((1.5028e-4, 1.0818e-4), rel=1e-3)


def test_a_stored_gate_set_and_qutrit_keep_their_numbers():
    *members, qutrit = qptwin.load_results(DATA / "results-4-set.qpt")
    gates = qptwin.GateSet(members)
    assert [each.aligned_fidelity.value for each in members] == pytest.approx([0.99919515, 0.99931519], abs=1e-8)
    assert (gates.predict("Gxpi2:0^9")["0"], gates.axes[0].angle.value) == pytest.approx((0.4301705, 90.08886))
    assert qutrit.leakage.value == pytest.approx(0.009727516) and qutrit.channel.ptm.shape == (9, 9)
