"""An editor's server as a user starts it, and a hand that works its page."""

import http.client
import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import parse_qs, quote, urlsplit

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
LAPTOP = {"width": 1366, "height": 768}
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


class Server:
    def __init__(self, folder, *arguments, port=0, command=(sys.executable, "-m", "tailwave")):
        self.folder = folder
        words = [*command, "edit", *arguments, "--port", str(port), "--no-browser"]
        one_core = os.environ | {"LOKY_MAX_CPU_COUNT": "1"}
        self.process = subprocess.Popen(words, cwd=folder, env=one_core, stdout=subprocess.PIPE, text=True)
        self.address = self.process.stdout.readline().strip()
        self.port, (self.token,) = urlsplit(self.address).port, parse_qs(urlsplit(self.address).query)["token"]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()

    def request(self, method, path, body=None, **headers):
        """With the token, unless `Authorization` replaces it."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=300)
        headers = {"Authorization": f"token {self.token}"} | {
            key.replace("_", "-"): one for key, one in headers.items()
        }
        connection.request(method, path, body, headers)
        return connection.getresponse()

    def call(self, name, /, **asked):
        with self.request("POST", f"/api/{name}", json.dumps(asked)) as response:
            return json.load(response)

    def follow(self, kind, document, **asked):
        with self.request(
            "POST", "/api/job?name=job", json.dumps({"kind": kind, "document": document, **asked})
        ) as news:
            yield from map(json.loads, news)

    def job(self, kind, document, **asked):
        return {key: value for news in self.follow(kind, document, **asked) for key, value in news.items()}


@contextmanager
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=BROWSER, args=_QUIET) as launched:
        yield launched


class Hand:
    """It uses only the mouse and the keys. `errors` are those that the page threw, or that its policy reported."""

    def __init__(self, launched):
        self.page, self.errors = launched.new_page(viewport=LAPTOP), []
        self.page.set_default_timeout(120_000)
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("console", lambda line: "Content Security Policy" in line.text and self.errors.append(line.text))

    def visit(self, server, key=""):
        self.page.goto("about:blank")
        self.page.goto(f"{server.address}#{quote(key)}")
        self.page.locator(".react-flow").wait_for()

    def block(self, name):
        return self.page.locator(".react-flow__node").and_(self.page.get_by_label(name, exact=True))

    def port(self, end, side):
        name, _, port = end.partition(".")
        return self.block(name).locator(f".port.{side}").filter(has_text=port).first

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).last.click()

    def tab(self, name):
        self.page.get_by_role("tab", name=name).click()

    def add(self, kind, **parameters):
        self.page.get_by_placeholder("Search blocks").fill(kind)
        self.page.keyboard.press("Enter")
        self.fill(**parameters)

    def fill(self, **parameters):
        for name, text in parameters.items():
            self.page.get_by_label("Parameters").get_by_label(name, exact=True).fill(text)
            self.page.keyboard.press("Enter")

    def drag(self, start, end, steps=2):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=steps)
        self.page.mouse.up()

    def wire(self, source, target):
        self.drag(middle(self.port(source, "output")), middle(self.port(target, "input")))

    def click_wire(self, source):
        x, y = middle(self.port(source, "output"))
        self.page.mouse.click(x + 32, y)

    def save_as(self, name):
        self.press("Save as…")
        self.page.get_by_label("File name").fill(name)
        self.page.keyboard.press("Enter")
        self.page.locator(".title").get_by_text("saved", exact=True).wait_for()


def middle(element):
    box = element.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
