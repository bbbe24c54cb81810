from urllib.parse import quote

import pandas as pd
import pytest
from playwright.sync_api import expect

from srgm_jax import report

NAMES = "#projects td.name"


@pytest.fixture
def page(browser):
    """A page that must stay silent, and ask for nothing but the file that it is sent to."""
    context = browser.new_context(offline=True, viewport={"width": 1400, "height": 900})
    page, noise = context.new_page(), []
    page.on("console", lambda message: noise.append(message.text))
    page.on("pageerror", noise.append)
    page.on("dialog", noise.append)
    page.on("request", lambda asked: asked.is_navigation_request() or noise.append(asked.url))
    yield page
    context.close()
    assert noise == []


@pytest.fixture(scope="module")
def address(stored, tmp_path_factory):
    return report(stored, tmp_path_factory.mktemp("page") / "report.html").as_uri()


def drawn(page, name):
    """Wait for a project's plots, and give their names."""
    page.wait_for_selector("#project h2")
    expect(page.locator("#project h2")).to_have_text(name)
    page.wait_for_selector("#project[aria-busy=false]")
    plots = page.locator(".plot")
    assert page.locator(".plot:has(.trace, .contour)").count() == plots.count()
    return plots.evaluate_all("plots => plots.map(plot => plot.dataset.name)")


def test_sort_search_and_open_a_project(page, address, markup):
    page.goto(address)
    expect(page.locator(NAMES).first).to_have_text(markup)
    expect(page.locator("header p")).to_contain_text("Run 7 · 2025-03-01 02:30 UTC")
    expect(page.get_by_role("alert")).to_contain_text("One input could not be read")

    def faults():
        cells = page.locator("#projects td.faults").all_inner_texts()
        assert cells[-1] == ""
        return [int(cell.replace(",", "")) for cell in cells if cell]

    page.get_by_role("button", name="Faults found").click()
    assert faults() == sorted(faults(), reverse=True)
    assert faults()[0] > 1000
    page.get_by_role("button", name="Faults found").click()
    assert faults() == sorted(faults())

    page.locator("#filters").get_by_text("getting worse").click()
    expect(page.locator(NAMES)).to_have_text(["rising"])
    page.locator("#filters").get_by_text("projects").click()
    page.get_by_role("searchbox").fill("exceeded SURP")
    expect(page.locator(NAMES)).to_have_text(["surprise"])
    page.get_by_role("searchbox").fill("no such thing")
    expect(page.locator("#shown")).to_have_text("No project matches")

    page.get_by_role("searchbox").fill("calm")
    page.get_by_role("link", name="calm").click()
    assert {"faults", "rate", "trend", "backtest", "ranking", "release_surface"} <= {
        *drawn(page, "calm")
    }
    page.go_back()
    expect(page.locator(NAMES)).to_have_text(["calm"])
    expect(page.locator("#overview")).to_be_visible()


def test_names_stay_text_on_the_page_and_in_plots(page, address, markup):
    page.goto(address)
    expect(page.locator("h1")).to_have_text(markup)
    assert page.title() == markup
    page.locator(NAMES).first.click()
    assert drawn(page, markup)
    for name, plot in [
        ("simulated_billing", "effort_response"),
        ("simulated_product", "field_strata"),
    ]:
        page.goto(f"{address}#project={quote(name)}")
        drawn(page, name)
        assert markup in page.locator(f"[data-name={plot}] .legendtext").all_text_contents()
    assert page.evaluate("window.ran") is None


def test_awkward_projects_draw_without_error(page, address):
    for name in ("broken", "retired", "silent", "single", "burst", "shop", "timed", "customer"):
        page.goto(f"{address}#project={name}")
        assert bool(drawn(page, name)) == (name not in ("broken", "retired"))


def test_a_long_list_comes_in_pages(page, run_of, tmp_path):
    names = [f"p{number}" for number in range(250)]
    changes = pd.DataFrame({"project": names, "change": "unchanged", "summary": ""})
    run = run_of(tmp_path / "run", {"changes": changes})
    page.goto(report(run, tmp_path / "report.html", plotted=10).as_uri())
    page.get_by_role("button", name="Project", exact=True).click()
    for _ in range(2):
        page.get_by_label("Next page").click()
    expect(page.locator(NAMES)).to_have_text(names[200:])
    expect(page.get_by_label("Next page")).to_be_disabled()
    page.get_by_role("link", name="p249").click()
    expect(page.locator("#project")).to_contain_text("no plots here")
    page.get_by_role("link", name="Previous").click()
    expect(page.locator("#project h2")).to_have_text("p248")


def test_the_page_works_in_the_sandbox_that_a_server_may_impose(page, stored, tmp_path):
    headers = {"Content-Security-Policy": "sandbox allow-scripts"}
    path = report(stored, tmp_path / "report.html")
    page.route("**/report.html", lambda asked: asked.fulfill(path=path, headers=headers))
    page.goto("http://127.0.0.1/report.html")
    page.get_by_role("link", name="timed").click()
    assert "faults" in drawn(page, "timed")
