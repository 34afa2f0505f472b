"""Debian's Chromium, headless, with its console and its requests logged."""

import contextlib
import json
import os
import shutil

from selenium import webdriver
from support import require

FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"


@contextlib.contextmanager
def chromium():
    binary, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    require(binary and driver, "needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for flag in [*FLAGS.split(), "disable-sync", *["no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


def visit(browser, path, width):
    """Open a page. Returns its console's messages, and the addresses that it asked for beyond itself."""
    size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.get("about:blank")
    browser.get_log("performance")
    browser.get(path.as_uri())
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = [event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"]
    assert path.as_uri() in asked
    return browser.get_log("browser"), [url for url in asked if not url.startswith(("data:", path.as_uri()))]


def check_page(browser, path):
    for width in (1280, 380):
        assert visit(browser, path, width) == ([], [])
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    assert browser.execute_script("return [...document.images].every(image => image.naturalWidth > 0)")
    browser.execute_script("document.querySelectorAll('details').forEach(one => one.open = true)")
    text = browser.find_element("tag name", "main").text
    assert not {"nan", "None", "inf"} & set(text.replace("(", " ").replace(")", " ").split())
    return text
