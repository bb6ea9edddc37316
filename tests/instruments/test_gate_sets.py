"""Instruments in pyGSTi's files, and as members of a gate set."""

import json

import numpy as np
import pytest

import qptwin

CIRCUIT = "Gypi2:0Gxpi2:0Gxpi2:0Iz:0Gypi2:0Gxpi2:0@(0)"


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """pyGSTi's own model with a noisy measurement, its data set, and the true instrument."""
    import pygsti
    from pygsti.modelpacks import smq1Q_XY as pack

    ideal = qptwin.Instrument({"0": np.diag([1, 0]), "1": np.diag([0, 1])})
    truth = qptwin.Device(readout_01=0.005, readout_10=0.02, t1=40).instrument(ideal)
    model = pack.target_model("full").depolarize(op_noise=0.002).rotate((0.01, 0, 0.005))
    model.preps["rho0"] = np.array([1, 0, 0, 0.96]) / 2**0.5
    model.povms["Mdefault"] = model.povms["Mdefault"].copy()
    model.povms["Mdefault"].depolarize(0.05)
    maps = {f"p{bit}": each.ptm for bit, each in truth.maps.items()}
    model.instruments["Iz", 0] = pygsti.modelmembers.instruments.Instrument(maps)
    measure = pygsti.circuits.Circuit([("Iz", 0)], line_labels=(0,))
    circuits = [*pack.create_gst_experiment_design(8).all_circuits_needing_data, measure + measure]
    circuits += [prep + measure + meas for prep in pack.prep_fiducials() for meas in pack.meas_fiducials()]
    path = tmp_path_factory.mktemp("set") / "set.txt"
    pygsti.io.write_dataset(str(path), pygsti.data.simulate_data(model, circuits, 20_000, seed=0))
    return path, truth, model.probabilities(pygsti.circuits.Circuit(CIRCUIT)), pack


def test_an_instrument_is_a_member_of_a_set(planted, run):
    path, truth, chances, _ = planted
    answer = run("gst", path, "--json", "--diagnose", "--save", "set.qpt")
    *_, entry = json.loads(answer.out)["results"]
    assert entry["process"] == "Iz:0" and answer.err.count("warning") == 1 and "more than one instrument" in answer.err
    fidelity, [thermal] = entry["process_fidelity"], entry["measurement"]["thermal"]
    assert abs(fidelity["value"] - truth.process_fidelity("measure")) < 3 * fidelity["stderr"] < 0.003
    assert thermal["population"]["value"] == pytest.approx(0.02, abs=0.002)
    assert entry["diagnosis"]["outcome_errors"]["misreading"]["value"] == pytest.approx(0.0125, abs=0.002)

    gates = qptwin.GateSet(qptwin.load_results("set.qpt"))
    assert json.loads(json.dumps(qptwin.diagnose(gates["Iz:0"]).to_dict())) == entry["diagnosis"]
    predicted = gates.predict(CIRCUIT)
    for (inner, last), chance in chances.items():
        assert abs(predicted[key := f"{inner[1]}:{last}"] - chance) < 3.5 * predicted.stderr[key] < 0.01
    with pytest.raises(qptwin.InputError, match="once"):
        gates.predict("Iz:0Iz:0")


def test_the_tomography_of_an_instrument_is_taken_out_of_a_set(planted):
    path, truth, _, pack = planted
    preps, meas = ([each.str for each in side] for side in (pack.prep_fiducials(), pack.meas_fiducials()))
    data = qptwin.from_pygsti(path, prep_fiducials=preps, meas_fiducials=meas, gates={"Iz:0": "measure"})
    fidelity = qptwin.fit(data)[-1].process_fidelity
    assert abs(fidelity.value - truth.process_fidelity("measure")) < 3 * fidelity.stderr < 0.004


def test_a_counts_file_has_the_inner_outcome_in_a_column(tmp_path):
    qptwin.GateSetDesign(["X90", "Y90"], 2).simulate(path := tmp_path / "set.csv", shots=10**6)
    header, *lines = (line for line in path.read_text().splitlines() if not line.startswith("#"))
    rows, words = [f"{header},mid", *(f"{line}," for line in lines)], ["", "Gxpi2:0", "Gypi2:0", "Gxpi2:0Gxpi2:0"]
    for before, first in zip(words, (0, 0.5, 0.5, 1), strict=True):
        for after, (bit, chance) in ((after, each) for after in words[:3] for each in enumerate((1 - first, first))):
            one = 0.5 if after else 0  # it resets the qubit
            rows.append(f"{before}Ireset:0{after},{1e6 * chance * (1 - one):.0f},{1e6 * chance * one:.0f},{bit}")
    path.write_text("\n".join(rows))
    assert qptwin.gst(path)["Ireset:0"].assignment_fidelity.value > 0.998
    assert qptwin.gst(path, gate=["Ireset=measure reset"])["Ireset:0"].process_fidelity.value > 0.998
    path.write_text("\n".join(rows[:-6]))
    assert "do not determine" in qptwin.gst(path)["Ireset:0"].error
