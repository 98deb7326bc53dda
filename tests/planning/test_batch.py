from pathlib import Path

import pandas as pd
import pytest

import geonet
from geonet.planning.batch import runs as batch_runs
from geonet.planning.inputs import layers

from ..study.networks import panda
from ..town import about, boxes, figures, lines, lonlat, points, refusal


@pytest.fixture
def config(tmp_path):
    lines([(0, 0), (400, 0)]).to_file(tmp_path / "streets.gpkg")
    points((50, 5), (150, 5), (350, 5)).to_file(tmp_path / "customers.gpkg")
    boxes(
        (0, -9, 200, 9), (200, -9, 400, 9), (0, 50, 9, 59), name=["west", "east/..", "=lake"]
    ).to_file(tmp_path / "areas.gpkg")
    (tmp_path / "b.toml").write_text(f"""
        streets = "streets.gpkg"
        customers = "customers.gpkg"
        source = {list(lonlat(0, 0))}
        scenarios = [
            {{ name = "base" }}, {{ name = "dear", trench_cost = 2 }}, {{ name = "bad", value = "x" }}
        ]
    """)
    return tmp_path / "b.toml"


def test_a_failed_scenario_loses_nothing_and_a_second_run_resumes(config):
    result = figures("batch", "--config", config)
    table = pd.read_csv(result["output"]).set_index("name")
    assert (table["cost"]["base"], table["cost"]["dear"], result["failed"]) == (
        about(365),
        about(730),
        1,
    )
    assert "no field 'x'" in table["error"]["bad"]
    plans = sorted(config.with_name("b-batch").glob("*.gpkg"))
    written = [plan.stat().st_mtime_ns for plan in plans]
    config.write_text(
        config.read_text().replace("trench_cost = 2", "trench_cost = 3").replace('"x"', "1")
    )
    assert geonet.batch(config)["cost"].tolist() == [about(365), about(1095), 0]
    assert [plan.stat().st_mtime_ns == then for plan, then in zip(plans, written, strict=True)] == [
        True,
        False,
    ]


def test_one_plan_per_area(config, tmp_path):
    config.write_text(config.read_text().partition("scenarios")[0])
    table = geonet.batch(config, areas=tmp_path / "areas.gpkg", output=tmp_path / "out")
    assert table["cost"].tolist()[:2] == [about(160), about(355)]
    assert geonet.read_plan(tmp_path / "out" / "east_.gpkg").customers["customer_id"].tolist() == [
        3
    ]
    assert pd.read_csv(tmp_path / "out" / "comparison.csv")["area"][2] == "'=lake"


def test_customers_in_no_area_are_listed(config, tmp_path):
    config.write_text(config.read_text().partition("scenarios")[0] + 'id = "ref"')
    customers = points((50, 5), (900, 5), (0, 0), ref=["a", "b", "c"])
    customers.loc[2, "geometry"] = None
    customers.to_file(tmp_path / "customers.gpkg")
    for _ in range(2):
        geonet.batch(config, areas=tmp_path / "areas.gpkg", output=tmp_path / "out")
    outside = pd.read_csv(tmp_path / "out" / "outside.csv").set_index("customer_id")
    assert outside["status"].to_dict() == {"b": "not_selected", "c": "invalid"}


def test_a_process_that_dies_is_tried_again(config, monkeypatch):
    real, calls = batch_runs.subprocess.run, []

    def dying_first(command, **options):
        calls.append(command)
        return real(
            [command[0], "-c", "import os; os._exit(9)"] if len(calls) <= 3 else command, **options
        )

    monkeypatch.setattr(batch_runs.subprocess, "run", dying_first)
    errors = geonet.batch(config, jobs=1)["error"]
    assert "status 9" in errors[0] and pd.isna(errors[1])


def test_dask_survives_a_lost_worker(config):
    distributed = pytest.importorskip("distributed")

    class DiesOnce(distributed.WorkerPlugin):
        def transition(self, key, start, finish, **_):
            import os

            if finish == "executing" and not config.with_name("died").exists():
                config.with_name("died").touch()
                os._exit(1)

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.register_plugin(DiesOnce())
        table = geonet.batch(config, scheduler=cluster.scheduler_address)
    assert config.with_name("died").exists()
    assert table["cost"].tolist()[:2] == [about(365), about(730)]


def test_a_scheduler_without_workers_is_reported(config, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(batch_runs, "WORKER_SECONDS", 0.2)
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert "has no workers" in refusal(
            "batch", "--config", config, "--scheduler", cluster.scheduler_address
        )


def test_one_page_says_which_streets_are_built_in_every_case(config):
    config.write_text(
        config.read_text().replace("trench_cost = 2", "value = 150").replace('"x"', "999")
    )
    page = Path(geonet.batch(config).attrs["page"]).read_text()
    assert "150 m of street is built in every one of the 3 cases, and 200 m more in some" in page


def test_a_misspelt_key_stops_the_batch_before_it_starts(config):
    config.write_text(config.read_text().replace("trench_cost", "trench_cots"))
    assert "trench_cots" in refusal("batch", "--config", config)


def test_the_areas_and_customers_are_read_once_for_all_scenarios(config, tmp_path, monkeypatch):
    boxes((0, -50, 200, 50)).to_file(tmp_path / "areas.gpkg")
    real, read = layers.read_layer, []

    def counted(source, request):
        read.append(request.option)
        return real(source, request)

    monkeypatch.setattr(layers, "read_layer", counted)
    assert len(geonet.batch(config, areas=tmp_path / "areas.gpkg")) > 1
    assert read == ["--areas", "--customers"]


def test_a_scenario_with_an_empty_name_is_asked_for_one(tmp_path):
    path = tmp_path / "unnamed.toml"
    path.write_text('[[scenarios]]\nname = ""')
    with pytest.raises(geonet.InputError, match="scenario 1 has an empty `name`"):
        geonet.batch(path, output=tmp_path / "out")


def test_scenarios_of_plant_alone_are_reinforced(tmp_path):
    scenarios = [{"name": "today"}, {"name": "later", "growth": 6}]
    table = geonet.batch(
        {"plant": str(panda(tmp_path)), "scenarios": scenarios}, output=tmp_path / "out"
    )
    assert table["jobs"].tolist() == [0, 2] and table["violations"].tolist() == [0, 0]
    assert table["cost"][0] == 0 < table["cost"][1] and table.attrs["page"]
