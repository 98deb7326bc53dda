"""An option is declared once, and the functions, the help, the manual and the dialog agree with it."""

import dataclasses
import doctest
import inspect
import re
import runpy

import pytest

import geonet
from geonet import graphs
from geonet.settings.config import resolve
from geonet.settings.options import COMMANDS, OPTIONS, flag, grouped

from ..town import ROOT, cli

FUNCTIONS = [
    item
    for module in (geonet, graphs)
    for name in module.__all__
    if inspect.isfunction(item := getattr(module, name))
]
ANNOTATIONS = {
    "amount": "float | str",
    "flag": "bool",
    "layer": "LayerLike",
    "layers": "LayerLike | Sequence[LayerLike]",
    "texts": "str | Sequence[str]",
    **dict.fromkeys(("number", "share", "rate"), "float"),
    **dict.fromkeys(("count", "positive"), "int"),
}
DIALOG_KINDS = {
    "amount": ("number", "field", "text"),
    "choice": ("choice",),
    "flag": ("flag",),
    "layer": ("layer", "file"),
    **dict.fromkeys(("number", "share", "rate"), ("number",)),
    **dict.fromkeys(("count", "positive"), ("whole",)),
}


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_help_explains_every_keyword_and_its_example_runs(function, tmp_path, monkeypatch):
    text = inspect.getdoc(function)
    for name in inspect.signature(function).parameters:
        assert re.search(rf"`{name}`|^ +{name}: ", text, re.MULTILINE), name
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {}, function.__name__, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried > 1 and not failed


@pytest.mark.parametrize("command", COMMANDS)
def test_a_keyword_has_its_option_s_type_and_no_default_of_its_own(command):
    parameters = inspect.signature(getattr(geonet, command)).parameters
    for name in COMMANDS[command]:
        assert parameters[name].default is None
        if wanted := ANNOTATIONS.get(OPTIONS[name].kind):
            assert parameters[name].annotation == f"{wanted} | None", name


def test_help_lists_each_option_under_its_subject():
    sections = dict(
        re.findall(r"^(\S.*):\n((?: .*\n)+)", cli("design", "--help-all").stdout, re.MULTILINE)
    )
    assert {"Streets", "Customers", "Supply", "Costs", "Objective", "Run"} < set(sections)
    for heading, options in grouped("design").items():
        assert all(f" {flag(option.name)} " in sections[heading] for option in options)


def test_the_short_help_has_each_utility_s_options_under_its_preset():
    text = cli("design", "--help").stdout
    sections = dict(re.findall(r"^(\S.*):\n((?: .*\n)+)", text, re.MULTILINE))
    assert len(text.splitlines()) < 90 and "--help-all" in sections["Run"]
    assert "--min-pressure" in sections["With --preset water"] and "--duct-cost" not in text


def test_the_manual_s_tables_are_those_declared():
    pages = runpy.run_path(ROOT / "docs" / "tables.py")["pages"]()
    stale = [path.name for path, text in pages.items() if path.read_text("utf-8") != text]
    assert stale == [], "Run: python docs/tables.py"


def test_a_dialog_s_field_fits_its_option():
    for command in runpy.run_path(ROOT / "qgis_plugin" / "geonet_qgis" / "commands.py")["COMMANDS"]:
        for entry in (entry for entry in command.inputs if entry.option != "-"):
            option, kind = OPTIONS[entry.option or entry.name.lower()], entry.kind.split()[0]
            assert kind in DIALOG_KINDS.get(option.kind, [kind]) or entry.choices, entry
            if option.kind == "texts":  # Several are typed, so the label names them.
                assert all(choice in entry.label for choice in option.choices)
            elif option.name != "problem" and kind != "layer":
                assert entry.choices == option.choices


def test_settings_are_frozen_and_a_layer_keeps_how_to_read_it():
    settings = resolve("design", {"plant": ["a.shp", "b.shp"], "plant_crs": 3067, "snap": "2"})
    assert [(named.source, named.crs) for named in settings.supply.plant] == [
        ("a.shp", 3067),
        ("b.shp", 3067),
    ]
    assert (settings.routes.snap, settings.routes.max_drop) == (2, 100)
    with pytest.raises(dataclasses.FrozenInstanceError):
        settings.routes.snap = 3
