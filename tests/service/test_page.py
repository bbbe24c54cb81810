import pytest
from playwright.sync_api import expect

from tests.runs.support import DATA, PATIENCE
from tests.service.support import serving

TOKEN = "a-token-of-some-length"


@pytest.mark.parametrize("token", [None, TOKEN])
def test_a_dropped_file_becomes_a_report(browser, tmp_path, token):
    with serving(tmp_path, token=token) as server, browser.new_context() as context:
        page, asked, noise = context.new_page(), [], []
        page.set_default_timeout(1000 * PATIENCE / 2)
        page.on("request", lambda request: asked.append(request.url))
        page.on("pageerror", noise.append)
        home = str(server.client.base_url)
        page.goto(home)
        content = (DATA / "example_versions.csv").read_bytes()
        page.set_input_files(
            "#files", {"name": "a&b.csv", "mimeType": "text/csv", "buffer": content}
        )
        if token:
            expect(page.get_by_role("alert")).to_have_text("Enter the token.")
            assert server.client.get("/v1/jobs").json() == []
            page.fill("#token", token)
            page.press("#token", "Tab")
        page.get_by_role("link", name="Open the report").click()
        report = page.frame_locator("#report") if token else page
        report.locator("#project[aria-busy=false]").wait_for()
        expect(report.locator(".answer")).to_contain_text("Expect about")
        assert report.locator(".plot:has(.trace)").count() > 2
        report.get_by_role("link", name="All projects").click()
        expect(report.locator("#overview")).to_be_visible()
        assert noise == [] and all(url.removeprefix("blob:").startswith(home) for url in asked)
