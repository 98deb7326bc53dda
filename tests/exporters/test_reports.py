import functools
import os
import re
import shutil
import sys

import networkx as nx
import openpyxl
import pytest

import geonet
from geonet import InputError

from ..town import about, design, grid, lines, need, points, random_town

MARKUP = '</script><img src=x onerror="document.title=1"><script>document.title=1</script>'


@pytest.fixture(scope="module")
def hostile_plan():
    streets = lines([(-100, 0), (100, 0)], name=[MARKUP], surface=["=1+1"])
    return design(
        streets,
        points((-90, 40), (90, -40), None, (0, 0), name=["=SUM(A1)", "\x07", MARKUP, MARKUP]),
        id="name",
    )


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    need(shutil.which("chromium") and shutil.which("chromedriver"), "Chromium")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync window-size=1200,1100"
    for flag in flags.split() + ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def test_the_page_draws_zooms_and_needs_nothing_else(browser, kotka_plan, tmp_path):
    browser.get(geonet.report(kotka_plan, tmp_path / "k.html").as_uri())
    text = browser.find_element("tag name", "body").text
    for words in (
        "of the best possible",
        "Quantities",
        "Frontier",
        "Phases",
        "Clipped way",
        "OpenStreetMap",
    ):
        assert words in text
    canvas = browser.find_element("id", "map")
    whole = canvas.screenshot_as_png
    browser.find_element("id", "zoom-in").click()
    assert len(whole) > 50_000 and canvas.screenshot_as_png != whole
    assert len(browser.find_elements("tag name", "svg")) == 5
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []


def test_a_click_shows_the_user_s_text_as_text(browser, hostile_plan, tmp_path):
    browser.get(geonet.report(hostile_plan, tmp_path / "h.html").as_uri())
    browser.find_elements("css selector", "#legend input")[-1].click()  # Hide the source.
    browser.find_element("id", "map").click()
    assert MARKUP in browser.find_element("id", "details").text
    assert (browser.title, browser.find_elements("tag name", "img")) == ("plan: network plan", [])


def test_the_page_leads_with_the_decision_and_takes_its_reader_to_each_thing(browser, tmp_path):
    houses = points(
        (50, 10), (190, 10), (99, 55_000), address=["1 Mill Lane", "7 Église Road", "Afar"]
    )
    plan = geonet.protect(design(grid(3), houses, preset="power", max_drop=20))
    browser.get(geonet.report(geonet.sequence(plan, build_rate=10), tmp_path / "p.html").as_uri())
    find = functools.partial(browser.find_element, "css selector")
    assert re.match(r"Connect 2 of 3 customers by 210 m .* after \d+ days", find("#decision").text)
    assert find("#scale").text.endswith(" m") and "Backup" in find("#legend").text
    assert (
        find("#actions").location["y"]
        < find("#map").location["y"]
        < find("#problems").location["y"]
    )
    pictures = set()
    for option in browser.find_elements("css selector", "#theme option"):
        option.click()
        pictures.add(find("#map").screenshot_as_png)
    assert len(pictures) >= 4 and "oltage" in find("#theme").text
    find("#search").send_keys("eglise 7\n")
    assert "7 Église Road" in find("#details").text
    find("#actions button").click()
    assert "Customer 3" in find("#details").text
    assert len(browser.print_page()) > 10_000 and browser.get_log("browser") == []


def test_the_workbook_has_the_bill_and_no_formula(hostile_plan, tmp_path):
    book = openpyxl.load_workbook(geonet.report(hostile_plan, tmp_path / "h.xlsx"))
    header, *rows = book["Quantities"].values
    assert sum(row[header.index("cost")] for row in rows) == about(260)
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert {"=SUM(A1)", "=1+1"} <= {cell.value for cell in cells}
    assert all(cell.data_type != "f" for cell in cells)


@pytest.mark.parametrize("suffix", ["html", "xlsx", "png"])
def test_a_report_replaces_only_its_own(hostile_plan, tmp_path, suffix):
    path = tmp_path / f"r.{suffix}"
    assert geonet.report(hostile_plan, path) == geonet.report(hostile_plan, path)
    path.write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        geonet.report(hostile_plan, path)


@pytest.mark.parametrize("suffix", ["html", "xlsx", "png"])
def test_every_kind_of_plan_has_a_report(tmp_path, suffix):
    main = lines([(0, 0), (900, 0)], broken=[1])
    plans = [
        geonet.patrol(main, steps=3),
        geonet.restore(plant=[main, points((0, 0))], damaged="broken", customers=points((900, 5))),
        geonet.sequence(design(main, points((900, 5)), value=1, frontier=True)),
    ]
    for at, plan in enumerate(plans):
        assert geonet.report(plan, tmp_path / f"{at}.{suffix}").stat().st_size > 4000


def test_a_plan_in_a_notebook(hostile_plan):
    assert "<td" in hostile_plan._repr_html_() and "Proved optimal" in repr(hostile_plan)
    assert len(hostile_plan.plot().collections) >= 4
    assert "<img src=x" not in hostile_plan.explore().get_root().render()
    graph = hostile_plan.to_networkx()
    assert nx.is_arborescence(graph) and graph.size("cost") == about(260)


def test_a_missing_extra_gives_the_line_that_installs_it(hostile_plan, monkeypatch):
    monkeypatch.setitem(sys.modules, "folium", None)
    with pytest.raises(InputError, match=r'pip install ".\[explore\]"'):
        hostile_plan.explore()


def test_backups_do_not_move_the_plan_on_the_frontier(tmp_path):
    plan = design(*random_town(1), value="worth", frontier=True)
    marks = [
        re.findall(
            r'x="([\d.]+)"[^>]*>this plan', geonet.report(one, tmp_path / "p.html").read_text()
        )
        for one in (plan, geonet.protect(plan))
    ]
    assert len(marks[0]) == 2 and marks[0] == marks[1]


def test_work_on_plant_is_listed_by_job_with_what_remains(plans, tmp_path):
    plan = plans["reinforce", "power"]
    page = geonet.report(plan, tmp_path / "work.html").read_text("utf-8")
    assert "still breaks its limits" in page and "even after the work" in page
    assert all(cures in page for cures in plan.layers["jobs"]["cures"].dropna())
    book = openpyxl.load_workbook(geonet.report(plan, tmp_path / "work.xlsx"))
    assert {"Jobs", "Work", "Cured", "Violations"} < set(book.sheetnames)
    ordered = plans["reinforce", "sequence", "power"]
    legend = [text.get_text() for text in ordered.plot().get_legend().get_texts()]
    assert {"Stays as it is", "Phase 1", "Further transformer"} < set(legend)
    drawing = geonet.export(plan, tmp_path / "work.dxf").read_text("utf-8")
    assert "PARALLEL_" in drawing and "Job 1" in drawing
