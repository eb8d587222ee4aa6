"""The web page, in a real browser."""

import shutil
import socket
import subprocess
import time
import zipfile
from contextlib import suppress
from pathlib import Path

import pytest
from support import REFERENCE, epidemic, named, need, scalar, start

import compare
from epicontrol import catalog, load

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def address():
    need("streamlit", "playwright", "chromium")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with start("app", "--port", port, "--no-browser", stdout=subprocess.DEVNULL, stderr=None) as server:
        for _ in range(600):
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.1)
        yield f"127.0.0.1:{port}"
        server.kill()


@pytest.fixture
def page(address):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page, requests = browser.new_page(viewport={"width": 1366, "height": 700}), []
        page.set_default_timeout(60_000)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(f"http://{address}")
        yield page
        browser.close()
    assert [url for url in requests if address not in url and not url.startswith(("data:", "blob:"))] == []


def shows(page, text):
    page.get_by_text(text).first.wait_for()


def type_into(page, label, text):
    field = page.get_by_label(label, exact=True)
    field.fill(text)
    field.blur()


def press(page, name):
    """Once the page has caught up with what was typed."""
    page.wait_for_timeout(500)
    page.locator("[data-test-script-state=notRunning]").wait_for()
    page.get_by_role("button", name=name, exact=True).click()


def downloaded(page, name):
    with page.expect_download() as download:
        press(page, name)
    return Path(download.value.path())


def test_edit_run_plot_and_reset(page):
    shows(page, "Press Run")
    press(page, "Run")
    for text in ("Verdict: agree", "1613.73", "25958.73", "1.438719"):
        shows(page, text)
    page.get_by_role("combobox", name="Plot").click()
    page.get_by_role("option", name="I_H, with and without control").click()
    page.get_by_text("(u2)").click()
    shows(page, "Press Run")
    press(page, "Run")
    shows(page, "6128.10")
    type_into(page, "I_H", "0,02")
    shows(page, "has a decimal comma")
    assert page.get_by_label("I_H", exact=True).input_value() == "0,02"
    type_into(page, "I_H", "20")
    shows(page, "Press Run")
    problem = load(downloaded(page, "Download the file"))
    assert (problem.states["I_H"], problem.controls["u2"]) == (20, (0, 0))
    press(page, "Reset")
    assert load(downloaded(page, "Download the file")).states["I_H"] == 10


def choose(page, label, option):
    page.locator("[data-test-script-state=notRunning]").wait_for()
    page.get_by_role("combobox", name=label).click()
    page.get_by_role("option", name=option, exact=True).click()


def test_nothing_typed_is_lost_to_a_download_or_a_scenario(page):
    choose(page, "Published model", "sir")
    page.get_by_label("Scenario").first.wait_for()
    page.wait_for_function("document.querySelectorAll('input[aria-label=Horizon]').length == 1")  # The old one fades.
    page.get_by_label("Horizon", exact=True).fill("33")  # and no Enter
    assert load(downloaded(page, "Download the file")).horizon == (0, 33)
    page.get_by_text("(u2)").click()
    choose(page, "Scenario", "L2-costly-vaccine")
    shows(page, "kept until Reset: horizon = 33")
    expected = catalog.sir().scenario("L2-costly-vaccine").replace(horizon="33").only("u1")
    assert load(downloaded(page, "Download the file")) == expected


def test_paste_upload_and_report(page, tmp_path):
    page.get_by_text("Paste a file").click()
    mistyped = epidemic().to_toml().replace("gamma*I", "gama*I")
    type_into(page, "Problem file", mistyped)
    shows(page, "did you mean `gamma`")
    assert page.get_by_label("Problem file", exact=True).input_value() == mistyped
    page.get_by_text("Upload a file").click()
    (tmp_path / "k.csv").write_text("day,k\n0,1\n50,0.9\n", encoding="utf-8")
    text = epidemic().to_toml() + f"[inputs]\nk = {{ file = '{tmp_path / 'k.csv'}', time = 'day', column = 'k' }}\n"
    page.wait_for_function("document.querySelectorAll('textarea').length == 0")
    page.locator("input[type=file]").first.set_input_files(
        {"name": "a.toml", "mimeType": "text/plain", "buffer": text.encode("utf-16")}
    )
    shows(page, "upload it under Tables")  # though it lies on the server
    page.locator("input[type=file]").last.set_input_files(tmp_path / "k.csv")
    shows(page, "Press Run")
    press(page, "Run")
    shows(page, "Verdict: agree")
    assert "<h2>Optimality conditions</h2>" in downloaded(page, "Download the report").read_text(encoding="utf-8")


def test_a_solve_shows_progress_and_ends_at_stop_reset_or_a_closed_tab(page, address):
    """A solve that went on would keep the next one from starting."""

    def begin(tab):
        tab.get_by_text("Paste a file").click()
        type_into(tab, "Problem file", named("hiv-adams").to_toml())
        press(tab, "Run")
        shows(tab, "Solving: sweep on")

    begin(page)
    page.get_by_role("button", name="Stop", exact=True).last.click()
    shows(page, "stopped on request")
    press(page, "Run")
    shows(page, "Solving: sweep on")
    page.get_by_role("button", name="Reset", exact=True).click()
    shows(page, "Press Run")
    other = page.context.browser.new_page()
    other.goto(f"http://{address}")
    other.set_default_timeout(15_000)
    begin(other)
    other.close()
    page.set_default_timeout(15_000)
    begin(page)


def test_it_listens_on_loopback_only(address):
    need("psutil")
    import psutil

    port = int(address.partition(":")[2])
    assert {c.laddr.ip for c in psutil.net_connections() if c.status == "LISTEN" and c.laddr.port == port} == {
        "127.0.0.1"
    }


def test_fit_and_go_on_with_the_estimates(page):
    fit = {"estimate": {"a": [0, 50]}, "observe": {"y": {"rate": "a", "times": [0.5, 1], "values": [3, 5]}}}
    page.get_by_text("Paste a file").click()
    type_into(page, "Problem file", scalar("u", "a + u^2", parameters={"a": 1}, fit=fit).to_toml())
    shows(page, "Press Fit")
    press(page, "Fit")
    shows(page, "Fit: agree")
    assert load(downloaded(page, "Download the file")).parameters["a"] == pytest.approx(8)


def test_a_laptop_shows_labels_equations_and_run_beside_any_field(page):
    shows(page, "Condom use (u1)")
    shows(page, "Zika with sexual and mosquito transmission")
    page.get_by_text("Parameters", exact=True).click()
    page.locator("[data-testid=stSidebar] input[type=text]").last.scroll_into_view_if_needed()
    assert 0 < page.get_by_role("button", name="Run", exact=True).bounding_box()["y"] < 200
    page.get_by_text("Show the equations").click()
    page.frame_locator("iframe").locator("math mfrac").first.wait_for()


def test_other_tasks_and_their_files(page, tmp_path):
    choose(page, "Task", "R0 and equilibria")
    press(page, "Run")
    page.frame_locator("iframe").get_by_text("1.438719").first.wait_for()
    assert downloaded(page, "Download as LaTeX").read_text(encoding="utf-8").startswith(r"\documentclass")
    choose(page, "Task", "Optimal control")
    press(page, "Run")
    shows(page, "Verdict: agree")
    zipfile.ZipFile(downloaded(page, "Download CSV files and figures")).extractall(tmp_path)
    assert (tmp_path / "zika" / "sweep.csv").read_text(encoding="utf-8").startswith("t,S_H")
    assert compare.load(tmp_path).objective == pytest.approx(REFERENCE["problems"]["zika"]["objective"], rel=1e-6)
