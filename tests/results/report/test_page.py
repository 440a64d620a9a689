import base64
import os
import shutil
import subprocess
import xml.etree.ElementTree as ET
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

import pypsa_srpm
from pypsa_srpm.examples import three_bus
from pypsa_srpm.results.formatting import estimate
from pypsa_srpm.results.report.style import BLUE, ORANGE
from tests.networks import add_offer, empty, one_bus, triangle
from tests.systems import random_system

BUS, UNIT, LINE = "<script>x()</script>", '"><iframe src=a>', "$\\oops$ & <b>東京"
TITLE = "</title><video>"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.texts = set(), [], []
        self.feed(html)
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def report(result, folder):
    result.to_html(folder / "report.html", TITLE)
    return Page((folder / "report.html").read_text("utf-8"))


@pytest.fixture(scope="module")
def result():
    n = empty([4.0, 4.0])
    n.add("Bus", ["source", BUS])
    n.add("Line", LINE, bus0="source", bus1=BUS, x=1.0, s_nom=60)
    n.add("Generator", "plant", bus="source", p_nom=100, forced_outage_rate=0.1)
    n.add("Load", LINE, bus=BUS, p_set=80)
    add_offer(n, UNIT, 1_000, 10, bus=BUS)
    add_offer(n, LINE, 1e6, 10, bus=BUS)
    return n.srpm.auction(samples=50)


def assert_names_are_text(page):
    assert {BUS, UNIT, LINE, f"Reliability prices: {TITLE}"} <= set(page.texts)
    assert not page.tags & {"script", "iframe", "b", "video", "link"}
    assert [source[:5] for source in page.sources] == ["data:"] * 5


def test_the_findings_come_first_with_the_paper_s_figures(tmp_path):
    text = report(three_bus().srpm.assess(), tmp_path).text
    findings = text[text.index("Findings") : text.index("Adequacy")]

    assert "from -2,000 at bus C to 9,000 at bus B" in findings
    assert "Loads pay 3,330,000. Resources receive 2,490,000, and 840,000" in findings
    assert "95 %" not in text


def test_names_stay_text_on_the_page_and_in_its_pictures(result, tmp_path):
    page = report(result, tmp_path)
    pictures = [ET.fromstring(base64.b64decode(s.split(",")[1])) for s in page.sources]

    assert_names_are_text(page)
    labels = {text for picture in pictures for text in picture.itertext()}
    assert {BUS, f"{UNIT} (10 MW)", f"{LINE} (0 MW)"} <= labels


def test_errors_and_fresh_draws_are_shown(result, tmp_path):
    text = report(result, tmp_path).text
    findings, eue = text[: text.index("Adequacy")], result.metrics.loc["eue"]

    assert f"{estimate(eue)} to go unserved" in findings
    assert f"{estimate(eue, 'fresh')} go unserved" in findings
    assert "MWh (" in estimate(eue) != estimate(eue, "fresh")


def test_too_few_short_samples_are_said_first(tmp_path):
    result = one_bus([50], 100, forced_outage_rate=0.05).srpm.assess(samples=30)
    text = report(result, tmp_path).text

    assert text.index("too few short states") < text.index("Adequacy")


def test_the_cost_and_the_capacity_accepted_are_stated(tmp_path):
    n = triangle()
    n.lines.loc["a-c", ["s_nom_extendable", "s_nom_min", "capital_cost"]] = True, 30, 100
    add_offer(n, "engine", 1, 3, bus="c")
    text = report(n.srpm.auction(), tmp_path).text

    assert "brings them to 3 MW of generation and storage, 38 MW of branches" in text
    assert "The expected cost is 3,803: 3,803 for capacity, 0 for shortage." in text


def test_a_shortage_of_another_carrier_is_not_hidden(tmp_path):
    n = one_bus([50], 100)
    n.add("Bus", "heat", carrier="heat")
    n.add("Link", "boiler", bus0="bus", bus1="heat", p_nom=10)
    n.add("Load", "homes", bus="heat", p_set=25)

    assert "other carriers go without 15 MWh" in report(n.srpm.assess(), tmp_path).text


def test_penalties_are_part_of_the_settlement(tmp_path):
    result = one_bus([50], 100, p_min_pu=0.8).srpm.assess(penalty=100)

    assert "The other 3,000 are penalties" in report(result, tmp_path).text


def test_samples_that_shed_nothing_do_not_look_exact():
    result = one_bus([50], 100, forced_outage_rate=1e-9).srpm.assess(samples=30)

    assert "over 30 samples" in repr(result)


def test_the_errors_of_a_bus_and_of_a_limit_are_those_of_a_binomial():
    n = triangle()
    n.generators["forced_outage_rate"] = 0.3
    result = n.srpm.assess(samples=50)
    up = n.srpm.draw(samples=50).iloc[:, 0]

    assert result.buses.loc["c", "eue_stderr"] == pytest.approx(45 * up.sem())
    assert result.flowgates["value_stderr"].max() == pytest.approx(15_000 * up.sem())


@pytest.mark.slow
def test_a_saved_result_with_periods_gives_the_same_report(tmp_path):
    result = random_system(0, "storage", "links", "periods", offers=True).srpm.auction(samples=3)
    result.to_netcdf(tmp_path / "result.nc")
    pages = [report(r, tmp_path) for r in (result, pypsa_srpm.read_result(tmp_path / "result.nc"))]

    assert {"Investment periods", "2030", "2040"} <= set(pages[0].texts)
    assert (pages[0].texts, pages[0].sources) == (pages[1].texts, pages[1].sources)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
@pytest.mark.slow
def test_a_browser_draws_it_offline(result, tmp_path):
    report(result, tmp_path)
    browser = [
        "chromium",
        "--headless",
        *["--no-sandbox"] * (os.geteuid() == 0),  # Chromium has no sandbox for root
        "--disable-gpu",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path / 'profile'}",
        "--window-size=1000,4000",
        f"--screenshot={tmp_path / 'page.png'}",
        "--dump-dom",
        (tmp_path / "report.html").as_uri(),
    ]
    shown = subprocess.run(browser, capture_output=True, encoding="utf-8", check=True, timeout=120)

    assert_names_are_text(Page(shown.stdout))
    pixels = imread(tmp_path / "page.png")[..., :3]
    for bars in (BLUE, ORANGE):
        assert (np.abs(pixels - to_rgb(bars)).max(axis=2) < 0.02).sum() > 5_000
