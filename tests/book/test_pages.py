"""Opens the built book in Chromium, because bad TeX and broken images do not fail the build."""

import os
import shutil
from pathlib import Path

import pytest

BOOK = Path(__file__).parents[2] / "book"
pytestmark = pytest.mark.skipif(
    "PAPER_REPRO_BROWSER" not in os.environ, reason="build the book and set PAPER_REPRO_BROWSER=chromium"
)

FIND_FAULTS = """() => {
  const text = selector => [...document.querySelectorAll(selector)].map(node => node.textContent);
  return [
    ...text('mjx-merror, mjx-container [style*="color: red"], [mathcolor="red"]').map(t => 'TeX error: ' + t),
    ...[...document.querySelectorAll('.math')].filter(node => !node.querySelector('mjx-container'))
      .map(node => 'not typeset: ' + node.textContent),
    ...text('article p').filter(t => /```|~~~|^[\\w ]+\\n: /.test(t)).map(t => 'raw markup: ' + t),
    ...[...document.images].filter(image => !image.naturalWidth).map(image => 'broken image: ' + image.src),
  ];
}"""


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which(os.environ["PAPER_REPRO_BROWSER"]))


def faults(browser, path):
    page, found = browser.new_page(), []

    def only_local(route):
        if route.request.url.startswith("file:"):
            route.continue_()
        else:
            found.append(f"outside request: {route.request.url}")
            route.abort()

    page.route("**/*", only_local)
    page.on("requestfailed", lambda request: found.append(f"failed to load: {request.url}"))
    page.goto(path.as_uri())
    page.evaluate("async () => { await window.MathJax?.startup?.promise; await document.fonts.ready; }")
    found += page.evaluate(FIND_FAULTS)
    page.close()
    return found


@pytest.mark.parametrize("name", sorted(path.stem for path in BOOK.glob("*.md")))
def test_page(browser, name):
    assert faults(browser, BOOK / "_build/html" / f"{name}.html") == []


def test_planted_faults_are_found(browser, tmp_path):
    built = BOOK / "_build/html"
    planted = (
        r'<span class="math">\(\nosuchmacro\)</span><span class="math">\(x^\)</span><img src="gone.png"></article>'
    )
    source = (built / "problem.html").read_text(encoding="utf-8").replace("</article>", planted)
    (tmp_path / "page.html").write_text(
        source.replace("<head>", f'<head><base href="{built.as_uri()}/">'), encoding="utf-8"
    )
    found = " ".join(faults(browser, tmp_path / "page.html"))
    for fault in ("nosuchmacro", "Missing superscript", "broken image"):
        assert fault in found
