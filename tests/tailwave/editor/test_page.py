"""The page in a real Chromium."""

import json
import re
import runpy
from itertools import pairwise

import psutil
import pytest
from browsing import BROWSER, Hand, Server, browser, middle
from typer.testing import CliRunner

import tailwave as tw
from tailwave.cli import app
from tailwave.engine.diagram.graphfile import to_json

pytestmark = pytest.mark.skipif(not BROWSER, reason="there is no Chromium on the PATH")

ODD = """<img src=x onerror=alert(1)> "q" ']"""


@pytest.fixture
def hand():
    with browser() as launched:
        yield (hand := Hand(launched))
        assert hand.errors == []


def test_the_readmes_link_is_drawn_mended_probed_run_and_saved(hand, tmp_path):
    page = hand.page
    with Server(tmp_path) as server:
        hand.visit(server)
        source = page.get_by_role("button", name="BitSource")
        source.drag_to(page.locator(".canvas"), target_position={"x": 100, "y": 70})
        hand.fill(rate="1kbit/s")
        hand.add("PpmEncoder", order="2", samples_per_slot="10")
        hand.add("Laser", on="13pW", off="10pW")
        hand.add("WmcApd", gain="200", dark_current="5.2pA")
        hand.add("SlotIntegrator", samples="10")
        hand.add("PpmDecoder", order="2")
        hand.add("BerCounter")

        hand.wire("bit_source", "laser")
        hand.block("laser").locator(".faulty").wait_for()
        page.get_by_role("button", name="type mismatch: bit_source.bits is bit, but block 'laser'").click()
        assert page.get_by_label("Parameters").get_by_role("heading").inner_text() == "Laser"
        chain = [
            "bit_source",
            "ppm_encoder",
            "laser",
            "wmc_apd",
            "slot_integrator",
            "ppm_decoder",
            "ber_counter.received",
        ]
        for ends in [*pairwise(chain), ("bit_source", "ber_counter.sent")]:
            hand.wire(*ends)
        page.get_by_text("No faults.").wait_for()
        assert page.get_by_label("laser.light to wmc_apd.light").text_content() == "20 kS/s"

        hand.click_wire("laser")
        assert "Power%20(pW)" in page.get_by_alt_text("waveform of laser.light").get_attribute("src")
        hand.press("Run")
        shown = page.locator(".headline").inner_text()
        hand.save_as("bppm")
        assert "out of date" not in page.locator("output").inner_text()
        with page.expect_download() as download:
            hand.press("Export ▾")
            hand.press("Python that draws it")
        download.value.save_as(tmp_path / "script.py")
        hand.block("laser").click()
        hand.fill(on="12pW")
        page.get_by_text("Out of date:").wait_for()

    printed = CliRunner().invoke(app, ["run", str(tmp_path / "bppm.json"), "--workers", "1"]).stdout
    assert printed.splitlines()[0] == f"link: {shown}"
    assert float(re.match(r"BER (\S+) .*, trusted", shown)[1]) == pytest.approx(2.4e-13, rel=0.15)
    assert runpy.run_path(tmp_path / "script.py")["link"].blocks == tw.load(tmp_path / "bppm.json").blocks


def test_links_pass_through_the_page_unchanged_and_no_edit_is_lost(hand, tmp_path):
    page, file = hand.page, tmp_path / "ppm-apd.json"
    with Server(tmp_path) as server:
        hand.visit(server)
        for name in ("rls-diversity", "ppm-apd"):
            page.keyboard.press("Control+o")
            page.locator("dialog").get_by_role("button", name=re.compile(f"^{name} ")).click()
            page.locator("dialog").wait_for(state="detached")
            page.keyboard.press("Control+s")
            page.get_by_label("File name").press("Enter")
            page.locator("dialog").wait_for(state="detached")
            assert (tmp_path / f"{name}.json").read_text(encoding="utf-8") == to_json(tw.link(name))

        hand.block("laser").click()
        hand.fill(name=ODD)
        hand.block("apd").click(modifiers=["Shift"])
        for keys in ("Control+c", "Control+v", "Control+g", "Delete", "Control+z"):
            page.keyboard.press(keys)
        page.reload()
        hand.block("subsystem").dblclick()
        page.get_by_label(f"{ODD}_2.light to apd_2.light").wait_for(state="attached")
        assert page.locator("img").count() == 0
        workers = psutil.Process(server.process.pid).children()

    x, y = middle(hand.block("apd_2"))
    hand.block("apd_2").click()
    hand.fill(gain="150")
    hand.drag((x, y), (x, y + 80), steps=3)
    page.get_by_text("The server has ended.").wait_for()
    file.write_text(file.read_text().replace("1000.0", "2000.0"))
    page.on("dialog", lambda question: question.accept())
    with Server(tmp_path, port=server.port) as second:
        hand.visit(second)
        page.get_by_text("This is your unsaved work").wait_for()
        page.keyboard.press("Control+s")
        page.get_by_text("ppm-apd.json has changed on disk").wait_for()
        assert "2000.0" in file.read_text()
        hand.press("Replace it")
        page.locator("dialog").wait_for(state="detached")
    inner = json.loads(file.read_text())["blocks"]["subsystem"]["graph"]
    assert inner["blocks"]["apd_2"]["parameters"]["gain"] == 150
    assert inner["layout"]["apd_2"][1] > inner["layout"][f"{ODD}_2"][1]
    assert all(one.status() == psutil.STATUS_ZOMBIE for one in psutil.wait_procs(workers, 10)[1])
