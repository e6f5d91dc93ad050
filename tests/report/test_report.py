import base64
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bayesir
from bayesir import plots
from bayesir.cli import main

pytestmark = [pytest.mark.filterwarnings("ignore:Fit of:RuntimeWarning"), pytest.mark.stack]
HOSTILE = '=1+1 <script>alert(1)</script><img src=x> $\\frac{$ ../a {{ 7*7 }} "東京'
FLAGS = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"
PLOTS = "data fit prior_predictive rt rate compartments residuals autocorrelation calibration ranks energy learning"
PLOTS += " prior_posterior pair sensitivity"


@pytest.fixture(scope="module")
def dakota():
    return bayesir.fit("north-dakota", seed=1, draws=250, progress=False)


@pytest.fixture(scope="module")
def page(dakota, tmp_path_factory):
    """A report with a user's awkward text wherever there is any."""
    result, path = dakota._result, tmp_path_factory.mktemp("report") / "report.html"
    series = replace(dakota.series, name=HOSTILE + "w" * 80, notes=(HOSTILE,))
    fit = bayesir.Fit(replace(result, setup=replace(result.setup, series=series), record={"command": HOSTILE}))
    fit.report(path, scenarios=bayesir.Scenario(HOSTILE, [bayesir.Intervention(parameter="beta", reduce=0.3)]))
    assert "<script" not in fit._repr_html_()
    return path


def test_the_report_is_small_and_its_pictures_are_whole(page):
    assert page.stat().st_size < 3e6
    pictures = re.findall(r"data:image/svg\+xml;base64,([^\"]+)", page.read_text(encoding="utf-8"))
    texts = ["".join(ElementTree.fromstring(base64.b64decode(each)).itertext()) for each in pictures]
    assert len(texts) > 20
    assert any("<script>alert(1)</script><img src=x> $\\frac{$" in text for text in texts)


def test_in_a_browser(page, dakota):
    api = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on PATH")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS.split())
        for width, height in ((1280, 800), (390, 844)):
            tab, events = browser.new_page(viewport={"width": width, "height": height}), []
            for kind in ("console", "pageerror", "dialog", "request"):
                tab.on(kind, lambda event, events=events: events.append(getattr(event, "url", str(event))))
            tab.goto(page.as_uri())
            tab.click("summary")
            assert [event for event in events if not event.startswith("data:")] == [page.as_uri()]
            assert tab.evaluate("document.documentElement.scrollWidth") <= width
            assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
            assert tab.evaluate("[...document.links].every(link => document.querySelector(link.hash))")
            assert tab.text_content("h1").startswith(HOSTILE) and tab.text_content("pre") == HOSTILE
            assert HOSTILE in tab.text_content("#scenarios table")
            shown = tab.locator(".checks .badge").all_text_contents()
            assert sorted(shown) == sorted(dakota.diagnostics()["verdict"])
            rt = float(tab.text_content(".estimates dd b"))
            assert rt == pytest.approx(dakota.summary().at["rt", "q50"], abs=0.01)
        browser.close()


def test_the_command_needs_no_pymc_and_refuses_bad_input(dakota, tmp_path, capsys):
    dakota.save(tmp_path / "fit.nc")
    code = "import sys; from bayesir.cli import main; sys.exit(main(sys.argv[1:]) or 'pymc' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, "report", str(tmp_path)], check=True)
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "R0 at the start" in text and "release from isolation" in text
    assert main(["report", str(tmp_path), "--out", str(tmp_path / "fit.nc")]) == 2
    assert main(["report", str(tmp_path / "absent")]) == 2
    assert "no saved fit" in capsys.readouterr().err


@pytest.mark.parametrize("name", PLOTS.split())
def test_each_plot_draws_on_the_given_axes_and_has_a_table(dakota, name):
    ax = Figure().add_subplot()
    assert getattr(plots, f"plot_{name}")(dakota, ax=ax) is ax and ax.has_data()
    assert len(getattr(plots, f"{name}_table")(dakota)) > 0
    with pytest.raises(bayesir.InputError, match="needs a Fit"):
        getattr(plots, f"plot_{name}")(dakota.series)


def test_the_tables_hold_the_right_numbers(dakota):
    assert plots.rt_table(dakota)["q50"].iloc[-1] == pytest.approx(dakota.summary().at["rt", "q50"], rel=0.03)
    # The published mean of the daily estimates is 0.14.
    assert plots.rate_table(dakota)["closed_form"].mean() == pytest.approx(0.14, abs=0.001)
    people = plots.compartments_table(dakota).groupby("date")["q50"].sum()
    assert np.allclose(people, dakota.series.population, rtol=0.01)
    gamma = plots.prior_posterior_table(dakota, parameter="gamma")
    assert np.allclose(gamma["prior"], stats.lognorm(0.4, scale=1 / 7).pdf(gamma["value"]), atol=0.1)
    bounded = plots.prior_posterior_table(dakota, parameter="reporting")
    assert bounded["posterior"].sum() * bounded["value"].diff().mean() == pytest.approx(1, abs=0.01)
    with pytest.raises(bayesir.InputError, match="Did you mean 'cases'"):
        plots.fit_table(dakota, stream="case")
