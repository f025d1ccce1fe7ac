"""`pcal demo` chains the stages and links their reports."""

from urllib.parse import unquote, urlparse

import pytest
from support.browser import check_report
from support.commands import pcal, read_results

STAGES = ["drift-curve", "model-selection"]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    here = tmp_path_factory.mktemp("demo")
    done = pcal("demo", cwd=here)
    assert (done.returncode, done.stderr) == (0, "")
    return here / "reports" / "demo"


def test_each_stage_reads_the_product_of_the_one_before(demo):
    scans, model = (read_results(demo / stage) for stage in STAGES)
    products = {each["path"]: each["sha256"] for each in scans["products"]}
    assert [each["sha256"] for each in model["inputs"]] == [products["offsets.ecsv"]]
    assert len(model["parameters"]["truth"]) == 18


@pytest.mark.parametrize("stage", STAGES)
def test_each_report_is_drawn_and_labelled_as_simulated(demo, stage):
    seen = check_report(demo / stage / "report.html")
    assert seen.figures and seen.formulas
    assert seen.text.startswith("Simulated data")


def test_the_index_gives_each_headline_and_working_links(demo, page):
    page.goto((demo / "index.html").as_uri())
    text = page.inner_text("body")
    assert text.startswith("Simulated data")
    links = [unquote(urlparse(url).path) for url in page.evaluate("[...document.links].map(link => link.href)")]
    assert all((demo / link).is_file() for link in links)
    for stage in STAGES:
        assert read_results(demo / stage)["results"]["headline"] in text
        assert str(demo / stage / "report.html") in links
