"""Run an exported file in its simulator, and print what that finds as JSON.

python simulate.py FORMAT FILE. It imports nothing of geonet's, since some simulators need an
environment of their own. With SIMULATE_ONWARD set, it also does what a user would do next, with the
presets' sizes.
"""

import json
import os
import sys
import tempfile
import warnings
from pathlib import Path

ONWARD = "SIMULATE_ONWARD" in os.environ


def power_grid_model(path):
    from power_grid_model import PowerGridModel
    from power_grid_model.utils import json_deserialize
    from power_grid_model.validation import assert_valid_input_data

    data = json_deserialize(path.read_text())
    assert_valid_input_data(data)
    found = PowerGridModel(data).calculate_power_flow(error_tolerance=1e-7, max_iterations=100)
    drop = dict(
        zip(found["node"]["id"].tolist(), (1 - found["node"]["u_pu"]).tolist(), strict=True)
    )
    loading = {
        name: float(found[name]["loading"].max())
        for name in ("line", "transformer")
        if name in found
    }
    return {"by_node": drop, "loading": loading} | (_fault_study(data) if ONWARD else {})


def _fault_study(data):
    """A short circuit where the first customer is."""
    from power_grid_model import CalculationType, FaultType, PowerGridModel, initialize_array
    from power_grid_model.validation import assert_valid_input_data

    fault, ka = initialize_array("input", "fault", 1), {}
    fault["id"], fault["status"], fault["fault_object"] = 10**8, 1, data["sym_load"]["node"][0]
    for name, kind in (("3ph", FaultType.three_phase), ("1ph", FaultType.single_phase_to_ground)):
        fault["fault_type"] = kind
        faulted = data | {"fault": fault}
        assert_valid_input_data(faulted, CalculationType.short_circuit, symmetric=False)
        found = PowerGridModel(faulted).calculate_short_circuit()
        ka[name] = float(found["fault"]["i_f"].max()) / 1000
    return {
        "fault_ka": ka,
        "load_kw": float(data["sym_load"]["p_specified"].sum()) / 1000,
        "generators": len(data.get("sym_gen", ())),
    }


def pandapower(path):
    import pandapower

    net = pandapower.from_json(str(path))
    pandapower.runpp(net)
    tables = {"line": net.res_line, "transformer": net.res_trafo}
    loading = {
        name: rows["loading_percent"].max() / 100 for name, rows in tables.items() if len(rows)
    }
    return {
        "by_node": (1 - net.res_bus["vm_pu"]).to_dict(),
        "loading": loading,
        "names": net.load["name"].tolist(),
    } | (_study_and_extend(net) if ONWARD else {})


def _axes():
    from matplotlib.figure import Figure

    return Figure().subplots()


def _study_and_extend(net):
    import pandapower
    from pandapower.plotting import simple_plot
    from pandapower.shortcircuit import calc_sc

    found = {"load_kw": 1000 * net.load["p_mw"].sum(), "generators": len(net.sgen), "fault_ka": {}}
    bus, before = net.load["bus"][0], net.res_bus["vm_pu"].copy()
    for name, fault, case in (
        ("3ph", "3ph", "max"),
        ("1ph", "1ph", "max"),
        ("least", "1ph", "min"),
    ):
        calc_sc(net, bus=bus, fault=fault, case=case)
        found["fault_ka"][name] = net.res_bus_sc["ikss_ka"][bus]
    found["drawn"] = len(simple_plot(net, ax=_axes(), show_plot=False).collections)
    for kind in ("line", "trafo"):
        for index, name in net[kind]["std_type"].items():
            pandapower.change_std_type(net, index, name, kind)
    pandapower.runpp(net)
    found["moved_by_types"] = abs(net.res_bus["vm_pu"] - before).max()
    library = pandapower.create_empty_network().std_types
    found["as_in_the_library"] = [
        own.items() <= library[kind][name].items()
        for kind, types in net.std_types.items()
        for name, own in types.items()
        if name in library[kind]
    ]
    pandapower.create_line(net, bus, pandapower.create_bus(net, 0.4), 0.05, "NAYY 4x50 SE")
    end = pandapower.create_bus(net, 0.4)
    pandapower.create_line(net, bus, end, 0.05, "4x50 Al")
    pandapower.create_load(net, end, 0.01)
    for own in net.trafo.head(1).itertuples():
        pandapower.create_transformer(net, own.hv_bus, own.lv_bus, "400 kVA", tap_pos=own.tap_pos)
    net = pandapower.from_json_string(pandapower.to_json(net))
    pandapower.runpp(net)
    return found | {"added_drop": net.res_bus["vm_pu"][bus] - net.res_bus["vm_pu"][end]}


def epanet(path):
    import wntr

    model = wntr.network.WaterNetworkModel(str(path))

    def solved():
        with tempfile.TemporaryDirectory() as folder:
            run = str(Path(folder, "run"))
            return wntr.sim.EpanetSimulator(model).run_sim(run, convergence_error=True).node

    pressure = solved()["pressure"].iloc[0][model.junction_name_list]
    found = {
        "by_node": {name[1:]: float(metres) for name, metres in pressure.items()},
        "pipes": model.num_pipes,
    }
    if ONWARD:
        with tempfile.TemporaryDirectory() as folder:  # EPANET's own reader, on the file as it is.
            toolkit = wntr.epanet.toolkit.ENepanet()
            toolkit.ENopen(str(path), str(Path(folder, "report")), "")
            toolkit.ENsolveH()
            toolkit.ENclose()
        found["demand"] = 1000 * sum(node.base_demand for _, node in model.junctions())
        axes = wntr.graphics.plot_network(model, pressure, ax=_axes(), show_plot=False)
        last = model.junction_name_list[-1]
        model.add_junction("new", base_demand=0.001)
        model.add_pipe("new", last, "new", length=100, diameter=0.05, roughness=140)
        head = solved()["head"].iloc[0]
        found |= {"drawn": len(axes.collections), "added_loss": float(head[last] - head["new"])}
    return found


def pandapipes(path):
    import pandapipes

    net = pandapipes.from_json(str(path))
    pandapipes.pipeflow(net)
    pipes, houses = net.res_pipe, net.res_heat_consumer
    cooled = pipes["t_from_k"] - pipes["t_outlet_k"]
    metres = 1e5 / 9.81 / net.fluid.all_properties["density"].value
    return {
        "heat_loss_kw": (pipes["mdot_from_kg_per_s"] * 4.19 * cooled).sum(),
        "lift_m": net.circ_pump_pressure["plift_bar"].max() * metres,
        "least_left_m": (houses["p_from_bar"] - houses["p_to_bar"]).min() * metres,
    } | (_plot_and_extend(net) if ONWARD else {})


def _plot_and_extend(net):
    import pandapipes
    from pandapipes.plotting import create_pipe_collection, simple_plot

    found = {"drawn": len(simple_plot(net, ax=_axes(), show_plot=False).collections)}
    found["routes"] = len(create_pipe_collection(net).get_segments()) / len(net.pipe)
    house = net.heat_consumer.iloc[0]
    hot, cold = (
        pandapipes.create_junction(net, 3, net.junction["tfluid_k"][at])
        for at in (house["from_junction"], house["to_junction"])
    )
    for ends in ((house["from_junction"], hot), (cold, house["to_junction"])):
        pipe = pandapipes.create_pipe(net, *ends, "DN20", 0.02, text_k=283)
    pandapipes.create_heat_consumer(net, hot, cold, qext_w=10_000, controlled_mdot_kg_per_s=0.08)
    net = pandapipes.from_json_string(pandapipes.to_json(net))
    pandapipes.pipeflow(net)
    return found | {"added_kg_per_s": net.res_pipe["mdot_from_kg_per_s"][pipe]}


def ofds(path):
    from libcoveofds.additionalfields import AdditionalFields
    from libcoveofds.jsonschemavalidate import JSONSchemaValidator
    from libcoveofds.python_validate import PythonValidate
    from libcoveofds.schema import OFDSSchema

    data, schema = json.loads(path.read_text()), OFDSSchema()
    errors = [error.json() for error in JSONSchemaValidator(schema).validate(data)]
    errors += PythonValidate(schema).validate(data)
    return {"errors": errors + list(AdditionalFields(schema).process(data))}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(globals()[sys.argv[1].replace("-", "_")](Path(sys.argv[2])), default=str))
