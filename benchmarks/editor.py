"""The editor on a link of 200 blocks, in a real Chromium: python -m benchmarks.editor

Times are CPU times, so that other work on the machine does not count. A graph of 9 blocks stands beside it.
"""

import tempfile
import time
from collections.abc import Callable
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import psutil

import tailwave as tw
from tests.support.browsing import Hand, Server, browser, middle

STEPS, EDITS = 60, 6


def chain(blocks: int) -> tw.Graph:
    link = tw.Graph()
    bits = link.add(tw.BitSource(rate="1Mbit/s"))
    signal = bits >> tw.NrzEncoder(samples_per_bit=4) >> tw.Gain(name="edited")
    stages = [lambda: tw.FirFilter(taps=[1, 0.01]), lambda: tw.GaussianNoise(snr_db=40), tw.Delay, tw.Gain]
    for stage in islice(cycle(stages), blocks - 6):
        signal = signal >> stage()
    tw.BerCounter()(sent=bits, received=signal >> tw.SlotIntegrator(samples=4) >> tw.ThresholdDetector())
    return link


def measure(hand: Hand, server: Server) -> str:
    page = hand.page
    tools = page.context.new_cdp_session(page)
    tools.send("Performance.enable", {"timeDomain": "threadTicks"})

    def spent() -> tuple[float, float]:
        metrics = {one["name"]: one["value"] for one in tools.send("Performance.getMetrics")["metrics"]}
        return metrics["TaskDuration"], sum(psutil.Process(server.process.pid).cpu_times()[:2])

    def cost(act: Callable[[int], Any], times: int) -> list[float]:
        """Milliseconds a time, of the page's main thread and of the server."""
        before = spent()
        for count in range(times):
            act(count)
            page.evaluate("new Promise(requestAnimationFrame)")
        return [1000 * (after - start) / times for start, after in zip(before, spent(), strict=True)]

    def edit(count: int) -> None:
        page.keyboard.insert_text(str(count))
        with page.expect_response("**/api/check") as answer:
            page.keyboard.press("Enter")
        answer.value.finished()
        page.evaluate("field => field.focus()", field)

    hand.visit(server)
    time.sleep(10)  # the workers start
    x, y = middle(hand.block("edited"))
    page.mouse.move(x, y)
    page.mouse.down()
    drag, _ = cost(lambda count: page.mouse.move(x + 4 * count, y + 3 * count), STEPS)
    page.mouse.up()
    field = page.get_by_label("Parameters").get_by_label("gain", exact=True).element_handle()
    field.focus()
    drawing, checking = cost(edit, EDITS)
    return f"a drag's frame {drag:.1f} ms; an edit {checking:.0f} ms in the server and {drawing:.0f} ms in the page"


def main() -> None:
    with browser() as launched:
        for blocks in (9, 200):
            with tempfile.TemporaryDirectory() as folder:
                tw.save(chain(blocks), Path(folder, "link.json"))
                with Server(folder, "link.json") as server:
                    print(f"{blocks:3} blocks: {measure(hand := Hand(launched), server)}")
                    hand.page.close()


if __name__ == "__main__":
    main()
