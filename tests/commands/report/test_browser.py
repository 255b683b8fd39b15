"""The pages in a real browser."""

import shutil

import pytest

from engine import check_drift
from tests.commands.report.books import FEATURE, LEVELS, hostile_book
from tests.servers import unavailable

FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync"]

# For each chart: its width, and the size of the largest shape that stands for data.
CHARTS = """[...document.querySelectorAll('figure svg[role=img]')].map(svg => [
    svg.getBoundingClientRect().width,
    Math.max(0, ...[...svg.querySelectorAll('path, rect')].map(shape => shape.getBoundingClientRect()).map(
        box => box.width * box.height)),
])"""
# Labels along a chart's foot that run into the next one.
COLLISIONS = """[...document.querySelectorAll('figure svg[role=img]')].flatMap(svg => {
    const shown = [...svg.querySelectorAll('text[dy="17"]')].filter(text => getComputedStyle(text).display != 'none');
    const boxes = shown.map(text => text.getBoundingClientRect());
    return shown.filter((text, at) => at && boxes[at].left < boxes[at - 1].right).map(text => text.textContent);
})"""


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        unavailable("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture(scope="module")
def pages(hostile_run, tmp_path_factory):
    drift = tmp_path_factory.mktemp("drift") / "drift.html"
    check_drift(hostile_book().head(3000), outcome="none", page=drift)
    return {"report": hostile_run.folder / "report.html", "drift": drift}


@pytest.mark.parametrize(("name", "charts", "texts"), [("report", 9, [*LEVELS, FEATURE]), ("drift", 8, [FEATURE])])
def test_charts_are_drawn_offline_wide_and_narrow_with_no_error(browser, pages, name, charts, texts):
    page, requests, errors = browser.new_page(offline=True), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", errors.append)
    page.goto(pages[name].as_uri())
    for width in (1200, 700, 360):
        page.set_viewport_size({"width": width, "height": 800})
        drawn = page.evaluate(CHARTS)
        assert len(drawn) == charts
        assert all(wide > 150 and largest > 100 for wide, largest in drawn)
        assert page.evaluate(COLLISIONS) == []
        assert page.evaluate("document.documentElement.scrollWidth") == width
    assert all(text in page.inner_text("main") for text in texts)
    assert page.locator("script, img, td b, th b, h1 b").count() == 0
    assert (requests, errors) == ([pages[name].as_uri()], [])


def test_no_table_is_cut_off_in_print(browser, pages):
    page = browser.new_page(viewport={"width": 695, "height": 1000})  # A4 less its margins
    page.goto(pages["report"].as_uri())
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") == 695
    assert page.locator("details:not([open]):visible").count() == 0
    assert page.pdf(format="A4").startswith(b"%PDF")
