"""Cells such as `n/a` and `#DIV/0!`, which stand for a figure that nobody has."""

import pytest

from geonet import InputError

from ..town import about, design, lines, lonlat, points, problems_of

STREET = [(0, 0), (200, 0)]


@pytest.mark.parametrize("cell", ["n/a", "#DIV/0!", "#NAME?", "#WERT!", "#NV", "Err:502", "####"])
def test_only_that_customer_is_invalid(tmp_path, cell):
    lon, lat = lonlat(50, 9)
    path = tmp_path / "homes.csv"
    path.write_text(
        f"lon,lat,kw\n{lon},{lat},2\n{lon},{lat},{cell}\n{cell},{lat},2\n{lon},{lat},\n"
    )
    table = design(lines(STREET), path, demand="kw").customers
    assert table["status"].tolist() == ["connected", "invalid", "invalid", "invalid"]
    assert table["reason"][1:].tolist() == [
        f"Its field 'kw' holds '{cell}'.",
        "It has no usable position.",
        "Its field 'kw' is blank.",
    ]


@pytest.mark.parametrize("cell", ["n/a", "#REF!"])
def test_a_site_of_unknown_capacity_is_not_used(cell, caplog):
    figures = {"capacity": [cell, ""], "cost": ["1", cell], "existing": [False, True]}
    sites = points((50, 0), (190, 0), name=["near", "far"], **figures)
    plan = design(lines(STREET), points((50, 9)), sites=sites)
    assert plan.sites["candidate"].tolist() == ["far"] and "left out" in caplog.text
    assert f"row 1, field 'capacity', holds '{cell}'" in problems_of(plan, "unusable_site")[0]
    with pytest.raises(InputError, match="No candidate site has its figures"):
        design(lines(STREET), points((50, 9)), sites=sites[:1])


def test_a_default_never_stands_in_without_a_word(config, caplog):
    def priced(cell):
        streets = lines(STREET, [(200, 0), (300, 0)], rate=[cell, "3"])
        return design(
            streets, points((50, 10)), trench_cost="rate", config=config("[costs]\ndefault = 7")
        )

    usual = priced("").objective
    assert "takes them to be blank" not in caplog.text
    assert priced("n/a").objective == about(usual) and "takes them to be blank" in caplog.text
    with pytest.raises(InputError, match="row 1, field 'rate': '#DIV/0!' is a formula that failed"):
        priced("#DIV/0!")
