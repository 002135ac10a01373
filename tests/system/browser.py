"""Chromium without a network, and the explorer as a reader sees it there."""

import os
import shutil
from contextlib import contextmanager
from unittest import mock

from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.wait import WebDriverWait

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


def programs():
    """The browser and its driver. Without their paths Selenium would try to download them."""
    return [
        os.environ.get(name.upper()) or shutil.which(name) for name in ("chromium", "chromedriver")
    ]


@contextmanager
def chromium(profile):
    browser, driver = programs()
    assert browser and driver
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * is_root]:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with (
        mock.patch.dict(os.environ, SE_OFFLINE="true", SE_AVOID_STATS="true"),
        webdriver.Chrome(options, webdriver.ChromeService(driver)) as session,
    ):
        session.set_network_conditions(offline=True, latency=0, throughput=0)
        yield session


class Page:
    def __init__(self, browser, path, width=1280, height=900):
        self.browser = browser
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 500}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        browser.get(path.as_uri())
        WebDriverWait(browser, 60).until(lambda _: self.is_quiet() and not self.text("#waiting"))

    def is_quiet(self):
        """A script's error, or anything that the page tries to fetch, would be in the log."""
        log = self.browser.get_log("browser")
        assert not log, log
        return True

    def find(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def text(self, selector):
        """Empty where it is hidden."""
        return self.find(selector).text

    def script(self, source, *arguments):
        return self.browser.execute_script(source, *arguments)

    def press(self, *keys):
        webdriver.ActionChains(self.browser).send_keys(*keys).perform()

    def move(self, dim, place):
        """By keyboard, be it a slider or a list."""
        control = self.find(f'[name="{dim}"]')
        onwards = Keys.ARROW_RIGHT if control.tag_name == "input" else Keys.ARROW_DOWN
        control.send_keys(Keys.HOME, *[onwards] * place)

    def figures(self, column=0):
        """By variable: of the scenario shown, of the pinned one (1), or the change (2)."""
        cells = self.script(
            "return [...document.querySelectorAll('#figures tr')]"
            ".map(row => [row.dataset.name, row.cells[arguments[0] + 1].innerText])",
            column,
        )
        return dict(cells)

    def curve(self, name, pinned=False):
        """What the chart has been given to draw, with None in the gaps."""
        return self.script(
            "return explorer.charts.find(chart => chart.spec.name === arguments[0])"
            ".plot.data.at(arguments[1]).slice(0, -1)",
            name,
            -2 if pinned else -1,
        )

    def picture(self, name):
        return self.script(
            "return arguments[0].toDataURL()", self.find(f'figure[data-name="{name}"] canvas')
        )
