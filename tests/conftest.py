import pytest

import geonet

from .plans import of_every_kind
from .town import KOTKA


@pytest.fixture
def config(tmp_path):
    def write(text):
        (tmp_path / "geonet.toml").write_text(text, encoding="utf-8")
        return tmp_path / "geonet.toml"

    return write


@pytest.fixture(scope="session")
def kotka_plan(tmp_path_factory):
    """A real plan with every layer, made once. Copy it before changing it."""
    path = tmp_path_factory.mktemp("kotka") / "kotka.gpkg"
    plan = geonet.design(config=KOTKA.parents[1] / "examples" / "fibre.toml", gap=0.005)
    geonet.sequence(
        geonet.protect(plan, max_branch=200), start_date="2027-04-01", build_rate=150, output=path
    )
    return path


@pytest.fixture(scope="session")
def plans(tmp_path_factory):
    return of_every_kind(tmp_path_factory.mktemp("models"))
