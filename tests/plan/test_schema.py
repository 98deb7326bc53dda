"""Every command writes just what the schema declares, and every declared column is written."""

import pyogrio

from geonet.plan.schema import LAYERS, without_work_of

STORED_AS = {
    "integer": ("int64", "int32"),
    "real": ("float64",),
    "text": ("object",),
    "binary": ("object",),
    "boolean": ("bool",),
    "date": ("datetime64[ms]",),
    "integer or text": ("int64", "object"),
}


def test_what_is_written_is_declared_with_its_type_and_owner(plans, tmp_path):
    unseen = {(name, column) for name, table in LAYERS.items() for column in table.names()}
    for commands, plan in plans.items():
        path = plan.to_file(tmp_path / f"{'-'.join(commands)}.gpkg")
        for name, frame in plan.layers.items():
            table, stored = LAYERS[name], pyogrio.read_info(path, layer=name)
            assert stored["geometry_type"] == table.geometry
            declared = {column.name: column for column in table.columns}
            for field, kind in zip(stored["fields"], stored["dtypes"], strict=True):
                column = declared[field]
                assert kind in STORED_AS[column.type], (commands, name, field)
                assert set(column.owners or table.owners) & set(commands), (commands, name, field)
                assert not column.values or frame[field].dropna().isin(column.values).all()
                unseen.discard((name, field))
    assert unseen == set()


def test_a_command_s_work_can_be_taken_out_again(plans):
    before, after = plans["design", "protect"], plans["design", "protect", "sequence"]
    layers = after.layers | {"links": after.links.assign(surveyed_by="north team")}
    bare = without_work_of("sequence", layers)
    assert bare["links"].pop("surveyed_by").notna().all()
    assert {name: list(layer) for name, layer in bare.items()} == {
        name: list(layer) for name, layer in before.layers.items()
    }
