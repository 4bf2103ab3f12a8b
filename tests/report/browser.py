"""Headless Chromium, for tests and benchmarks."""

import json
from contextlib import contextmanager

from selenium.webdriver import Chrome, ChromeOptions, ChromeService

from tests.needs import program
from tests.servers import eventually

_FLAGS = (
    "--headless=new --no-sandbox --disable-gpu --disable-dev-shm-usage --hide-scrollbars "
    "--disable-background-networking --disable-component-update --no-proxy-server"
)
_CHARTS = """
return [...document.querySelectorAll(".chart")].map((chart) => ({
  kind: chart.dataset.kind,
  label: chart.getAttribute("aria-label"),
  marks: chart.querySelectorAll(".scatterlayer .point").length,
  lines: [...chart.querySelectorAll(".js-line")].filter((line) => line.getTotalLength() > 0).length,
  shapes: (chart.querySelector(".plot").layout?.shapes ?? []).map(({ type, y0 }) => [type, y0]),
  traces: Object.fromEntries(
    (chart.querySelector(".plot").data ?? []).map(({ name, x, y }) => [name, { x, y }]),
  ),
}));
"""


class Browser:
    def __init__(self, driver):
        self.driver = driver
        self.run = driver.execute_script

    def open(self, url, *, width=1280, dark=False):
        self.driver.get("about:blank")
        self.complaints(), self.requests()
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        scheme = {"name": "prefers-color-scheme", "value": "dark" if dark else "light"}
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": [scheme]})
        self.driver.get(url)
        self.charts()

    def charts(self):
        """Each chart as it is in the document, once all are drawn."""
        script = f"if (!('drawn' in document.body.dataset)) return null; return [(() => {{{_CHARTS}}})()];"
        return eventually(lambda: self.run(script), explain=self.complaints)[0]

    def text(self, selector):
        return self.run("return document.querySelector(arguments[0])?.innerText", selector)

    def count(self, selector):
        return self.run("return document.querySelectorAll(arguments[0]).length", selector)

    def click(self, selector):
        self.run("document.querySelector(arguments[0]).click()", selector)

    def overflows(self):
        return self.run("return document.documentElement.scrollWidth > innerWidth")

    def complaints(self):
        """The console's errors and warnings since the last call."""
        return [
            each["message"]
            for each in self.driver.get_log("browser")
            if each["level"] in ("SEVERE", "WARNING")
        ]

    def requests(self):
        """The addresses that the page has asked for since the last call."""
        messages = (json.loads(each["message"])["message"] for each in self.driver.get_log("performance"))
        urls = (
            each["params"]["request"]["url"]
            for each in messages
            if each["method"] == "Network.requestWillBeSent"
        )
        return [url for url in urls if not url.startswith("data:")]


@contextmanager
def chromium():
    options = ChromeOptions()
    options.binary_location = program("chromium")
    options.accept_insecure_certs = True
    options.arguments.extend(_FLAGS.split())
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with Chrome(options, ChromeService(program("chromedriver"))) as driver:
        yield Browser(driver)
