"""A class of load finds its curve however a spreadsheet or a typist has spelt it."""

import pytest

from geonet import InputError

from ..town import about, design, lines, points

CURVES = {2: 0.5, "heat_pump": {1: 1, 2: 0.9}, "Bäckerei": {1: 1, 2: 0.7}, 7: {1: 1, 2: 0.6}, 1: 1}


def peak(classes, **options):
    """Of two customers who draw 10 each. `design` also has the verifier work it out."""
    houses = points((100, 5), (200, 5), kind=classes)
    sizes = [{"name": "any", "capacity": 99}]
    street = lines([(0, 0), (200, 0)])
    plan = design(street, houses, demand=10, load_class="kind", sizes=sizes, **options)
    return plan.links["load"].max()


@pytest.mark.parametrize(
    ("classes", "load"),
    [
        (["Heat\xa0pump", "HEAT-PUMP\0"], 18),
        (["heat\r\npump", " heat\tpump\u200b"], 18),
        (["Ba\u0308ckerei", "BÄCKEREI"], 14),
        (["7.0", "\uff17"], 12),
        ([7.0, 7.0], 12),
        (["-", "NULL"], 10),
        (["n/a", "charger"], 20),
    ],
)
def test_spellings_of_a_class(classes, load):
    assert peak(classes, simultaneity=CURVES) == about(load)


def test_classes_that_cannot_be_told_apart_are_refused():
    with pytest.raises(InputError, match="differ only in their case or spacing"):
        peak(["a", "b"], simultaneity=CURVES | {"Heat pump": {1: 1}})
    with pytest.raises(InputError, match="a class has no name"):
        peak(["a", "b"], simultaneity={" ": {1: 1}})


def test_a_class_may_be_a_number_that_the_ordinary_curve_has(config):
    text = "[simultaneity]\n1 = 1\n{} = 0.5\n[simultaneity.2]\n1 = 1\n2 = 0.8\n"
    with pytest.raises(InputError, match=r'write that number as "2\.0"'):
        peak([2, 2], config=config(text.format(2)))
    assert peak([2, 2], config=config(text.format('"2.0"'))) == about(16)
