import shutil

import numpy as np
import pandas as pd
import pytest

import bayesir
from bayesir.base.parallel import _attempt

HOSTILE = '<img src=x onerror=alert(1)> "#?%20'
GROWTH = {HOSTILE: 0.04, "Zone 9": -0.04, "Zone 10": 0.015}
FLAGS = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"


@pytest.fixture(scope="module")
def fitted(quick, tmp_path_factory):
    days, out = np.arange(0, 70, 7), tmp_path_factory.mktemp("places")
    dates = pd.date_range("2021-01-09", periods=len(days), freq="7D")
    counts = {name: np.round(900 * np.exp(rate * (days - 35))) for name, rate in GROWTH.items()} | {"Empty": 0}
    table = pd.concat(pd.DataFrame({"week_ending": dates, "location": k, "new_cases": v}) for k, v in counts.items())
    options = quick | {"out": out, "report": False, "population": 1e8}
    with pytest.MonkeyPatch.context() as patch:
        here = lambda function, items, **_: ((at, _attempt(function, item)) for at, item in enumerate(items))  # noqa: E731
        patch.setattr("bayesir.fitting.batch.run_each", here)
        found = bayesir.fit_locations(table, **options)
        page = (out / "index.html").read_bytes()
        (out / "index.html").unlink()
        bayesir.fit_locations(table, **options)
    assert (out / "index.html").read_bytes() == page, "a resumed run writes the same page"
    return found.set_index("location"), out


def test_the_table_has_each_places_growth(fitted):
    assert fitted[0]["growth_rate"][list(GROWTH)].tolist() == pytest.approx(list(GROWTH.values()), abs=0.012)


def test_the_page_sorts_filters_and_links_in_chromium(fitted):
    table, out = fitted
    api = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on PATH")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS.split())
        tab, events = browser.new_page(viewport={"width": 390, "height": 844}), []
        for kind in ("console", "pageerror", "dialog", "request"):
            tab.on(kind, lambda event: events.append(getattr(event, "url", str(event))))
        tab.goto((out / "index.html").as_uri())
        assert tab.evaluate("document.documentElement.scrollWidth") <= 390

        def after(heading):
            tab.get_by_role("button", name=heading).click()
            return tab.locator("tbody th:visible").all_text_contents()

        assert after("Rt") == [HOSTILE, "Zone 10", "Zone 9", "Empty"]
        assert after("Rt") == ["Zone 9", "Zone 10", HOSTILE, "Empty"]
        assert after("Growth a week") == [HOSTILE, "Zone 10", "Zone 9", "Empty"]
        assert after("Verdict")[0] == "Empty"
        assert after("Place") == [HOSTILE, "Empty", "Zone 9", "Zone 10"]
        assert "zero" in tab.locator("tbody tr").nth(1).text_content()
        shown = [float(text) for text in tab.locator("tbody td:nth-child(4) b").all_text_contents()]
        assert shown == pytest.approx(table["rt"][[HOSTILE, "Zone 9", "Zone 10"]].tolist(), abs=0.005)
        heights = "lines => lines.map(line => [...line.points].map(point => point.y))"
        rising, falling, _ = tab.eval_on_selector_all("polyline:not(.median)", heights)
        assert (np.diff(rising) < 0).all() and (np.diff(falling) > 0).all() and len(rising) == 10
        links = tab.eval_on_selector_all("tbody a", "links => links.map(link => link.href)")
        files = [out / folder / "summary.csv" for folder in table["folder"][[HOSTILE, "Zone 9", "Zone 10"]]]
        assert links == [file.as_uri() for file in files] and all(file.is_file() for file in files)
        tab.fill("input", "zone 1")
        assert tab.locator("tbody th:visible").all_text_contents() == ["Zone 10"]
        assert [event for event in events if not event.startswith("data:")] == [(out / "index.html").as_uri()]
        browser.close()
