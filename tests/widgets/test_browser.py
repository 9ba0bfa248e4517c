"""The panels in a real browser, against `igsslab lab` on loopback.

Set IGSSLAB_SCREENSHOTS to a folder to keep a picture of each.
"""

import os
import re
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

TOKEN, PATIENCE = "for-the-test", 120_000
CUT_OFF = """() => [...document.querySelectorAll(
    '.igss label, .igss button, .igss .widget-readout, .igss .lm-TabBar-tabLabel, .igss')]
    .filter(e => e.offsetParent && e.scrollWidth > e.clientWidth + 1).map(e => e.innerText)"""


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("IGSSLAB_BROWSER") or shutil.which("chromium")
    if not path:
        pytest.skip("The browser tests need Chromium: put it on the PATH, or set IGSSLAB_BROWSER.")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=quiet)
        expect.set_options(timeout=PATIENCE)
        yield browser
        browser.close()


@pytest.fixture(scope="module")
def lab(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    (folder / "jupyter_server_config.py").write_text(
        "c.LabApp.news_url = None\n"
        "c.LabApp.check_for_updates_class = 'jupyterlab.NeverCheckForUpdate'\n"
        "c.LabApp.extension_manager = 'readonly'\n"
        "c.LabApp.expose_app_in_browser = True\n"
    )
    settings = folder / "lab" / "user-settings" / "@jupyterlab" / "apputils-extension"
    settings.mkdir(parents=True)
    (settings / "notification.jupyterlab-settings").write_text('{"fetchNews": "false"}')
    places = {f"JUPYTER_{name}_DIR": str(folder) for name in ("CONFIG", "RUNTIME")}
    command = [
        sys.executable,
        "-m",
        "igsslab",
        "lab",
        "--no-browser",
        "--allow-root",
        f"--port={port}",
    ]
    environment = os.environ | places | {"JUPYTER_TOKEN": TOKEN}
    with subprocess.Popen(
        command, cwd=folder, env=environment, stderr=subprocess.DEVNULL
    ) as server:
        try:
            deadline = time.monotonic() + 60
            while time.monotonic() < deadline:
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.2)
            yield f"http://127.0.0.1:{port}"
        finally:
            server.terminate()


@pytest.fixture
def page(browser, lab):
    context = browser.new_context(viewport={"width": 1366, "height": 900})
    page, outside = context.new_page(), []
    page.set_default_timeout(PATIENCE)
    context.route(
        re.compile(r"^https?://(?!127\.0\.0\.1:)"),
        lambda route: (outside.append(route.request.url), route.abort()),
    )
    yield page
    page.evaluate("jupyterapp.serviceManager.sessions.shutdownAll()")
    context.close()
    assert outside == []


def run_notebook(page, lab, name, panels=1):
    page.goto(f"{lab}/lab/workspaces/{name}/tree/explore/{name}.ipynb?token={TOKEN}")
    page.wait_for_function(
        "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus == 'idle'"
    )
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    expect(page.locator(".igss")).to_have_count(panels)
    return page.locator(".igss").all()


def nudge(panel, name, key="ArrowRight"):
    panel.locator(f".igss-{name} .noUi-handle").press(key)


def readout(panel, name):
    return panel.locator(f".igss-{name} .widget-readout")


def press(panel, label):
    panel.get_by_role("button", name=label, exact=True).click()


def look_at(page, panel, name):
    expect(panel.locator(".igss-error")).to_have_text("")
    panel.evaluate("e => e.scrollIntoView()")
    if folder := os.environ.get("IGSSLAB_SCREENSHOTS"):
        page.wait_for_timeout(500)
        page.screenshot(path=Path(folder, f"{name}.png"))
    assert page.evaluate(CUT_OFF) == []
    assert page.locator("[data-mime-type='application/vnd.jupyter.stderr']").count() == 0


def test_lab_opens_on_start_here(page, lab):
    page.goto(f"{lab}/?token={TOKEN}")
    expect(page.get_by_role("heading", name="Start here")).to_be_visible()


def test_station(page, lab):
    (panel,) = run_notebook(page, lab, "station")
    verdict, picture = panel.locator(".igss-verdict"), panel.locator("img")
    expect(verdict).to_contain_text("rand(Fd) has error")
    before = picture.get_attribute("src")
    nudge(panel, "Fc")
    expect(verdict).to_contain_text("rand(Fd + Fc) has error")
    expect(picture).not_to_have_attribute("src", before)
    expect(picture).to_have_count(1)
    floor = panel.locator("svg:has(circle)")
    still = floor.inner_html()
    panel.locator(".widget-play button").first.click()
    expect(readout(panel, "step")).to_have_text(re.compile(r"^1\d\d$"))
    panel.locator(".widget-play button").first.click()
    assert floor.inner_html() != still

    panel.locator(".igss-budget select").select_option(label="100,000 (thorough)")
    press(panel, "Discover")
    expect(panel.locator(".igss-leaders")).to_contain_text("Leading rules")
    expect(panel.locator(".igss-status")).to_contain_text("of 100,000 calls")
    look_at(page, panel, "station")
    press(panel, "Stop")
    expect(panel.locator(".igss-status")).to_contain_text("Stopped after")
    expect(panel.get_by_role("button", name="Discover")).to_be_enabled()


def test_influenza(page, lab):
    (panel,) = run_notebook(page, lab, "influenza")
    nudge(panel, "reproduction")
    expect(panel.locator(".igss-code")).to_contain_text("'reproduction': [2.41]")
    press(panel, "Calibrate")
    expect(panel.locator(".igss-notes")).to_contain_text("trade off")
    expect(readout(panel, "reproduction")).not_to_have_text("2.41")
    look_at(page, panel, "influenza")
    expect(panel.locator(".igss-code")).to_contain_text("igsslab.calibrate(")


def test_system_dynamics(page, lab, tmp_path):
    (panel,) = run_notebook(page, lab, "system_dynamics")
    months = np.arange(30)
    sales = pd.DataFrame({"Month": months, "Sold <b>": 900 / (1 + 89 * np.exp(-0.3 * months))})

    def upload(table):
        table.to_csv(tmp_path / "sales.csv", sep=";", index=False)
        with page.expect_file_chooser() as chooser:
            panel.locator(".igss-upload").click()
        chooser.value.set_files(tmp_path / "sales.csv")

    upload(sales.map(lambda cell: "soon" if cell == 7 else cell))
    expect(panel.locator(".igss-error")).to_contain_text("'Month' holds 'soon' in data row 8")
    upload(sales)
    expect(panel.locator(".igss-summary")).to_contain_text("sales.csv: 1 run(s), 30 rows")
    panel.get_by_role("tab", name="Links").click()
    panel.get_by_label("Sold <b> → Sold <b>").select_option(label="required")
    look_at(page, panel, "dynamics_links")
    press(panel, "Infer")
    expect(panel.locator(".igss-equations")).to_contain_text("This is the chosen model")
    expect(panel.locator(".igss-equations")).to_contain_text("0.3*Sold <b>")
    look_at(page, panel, "dynamics")
    with page.expect_download() as download:
        panel.get_by_text("Download this model as XMILE").click()
    assert ElementTree.parse(download.value.path()).find(".//{*}stock") is not None
    panel.get_by_role("tab", name="Stocks and flows").click()
    nudge(panel, "front", "ArrowLeft")
    expect(panel.locator(".igss-equations")).not_to_contain_text("chosen")
    expect(panel.locator("img:visible")).to_have_count(1)
    look_at(page, panel, "dynamics_diagram")


def test_abstraction(page, lab):
    cascade, clot = run_notebook(page, lab, "abstraction", panels=2)
    before = cascade.locator(".igss-verdict").inner_text()
    cascade.get_by_label("Break by spot checks").check()
    expect(cascade.locator(".igss-verdict")).not_to_have_text(before)
    look_at(page, cascade, "meta_agents")
    nudge(clot, "wait")
    expect(clot.locator(".igss-code")).to_contain_text("wait=360")
    look_at(page, clot, "clot")


def test_sweep(page, lab):
    panel, yours = run_notebook(page, lab, "sweep", panels=2)
    expect(yours.locator(".igss-status")).to_have_text("Finished.")
    look_at(page, yours, "sweep_line")
    panel.locator(".igss-second select").select_option(label="reproduction (contacts a day)")
    for name, value in (("points", "40"), ("replicates", "100")):
        readout(panel, name).fill(value)
        readout(panel, name).press("Enter")
    press(panel, "Run")
    expect(panel.locator(".igss-status")).to_contain_text(re.compile(r"\d{3} of 160,000 calls"))
    expect(panel.locator("img")).to_be_visible()
    press(panel, "Stop")
    expect(panel.locator(".igss-status")).to_contain_text("Stopped after")
    look_at(page, panel, "sweep")
    with page.expect_download() as download:
        panel.get_by_text("Download the table").click()
    file = Path(download.value.path())
    table = pd.read_csv(file.rename(file.with_name(download.value.suggested_filename)))
    assert list(table)[:2] == ["infection_rate", "reproduction"]
    assert 100 <= table["seed"].nunique() < 160_000
