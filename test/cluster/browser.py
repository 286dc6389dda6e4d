"""A headless Chromium that can reach nothing but loopback."""

import os
import shutil

import pytest

from harness import wait_until

webdriver = pytest.importorskip("selenium.webdriver", reason="scripts/install-packages ci installs it")


class Browser:
    def __init__(self):
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        for flag in ("headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync",
                     "disable-background-networking", "disable-component-update", "window-size=1100,900",
                     "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
                     *["no-sandbox"] * (os.geteuid() == 0)):
            options.add_argument(f"--{flag}")
        service = webdriver.chrome.service.Service(shutil.which("chromedriver"))
        self.driver = webdriver.Chrome(options=options, service=service)

    def text(self, selector="body"):
        return self.driver.execute_script("return document.querySelector(arguments[0])?.innerText ?? ''",
                                          selector)

    def shows(self, words, selector="body"):
        wait_until(lambda: words in self.text(selector))

    def all(self, selector):
        return self.driver.find_elements("css selector", selector)

    def one(self, selector):
        return wait_until(lambda: [node for node in self.all(selector) if node.is_displayed()])[0]

    def press(self, selector):
        """With the keyboard."""
        self.one(selector).send_keys(webdriver.Keys.ENTER)

    def faults(self):
        """Errors of scripts, and what the content security policy has blocked."""
        return [entry["message"] for entry in self.driver.get_log("browser") if entry["source"] != "network"]
