"""The dashboard as a browser shows it."""

import pytest
from browser import Browser

from harness import Pair, counts, refused, wait_until
from harness.jobs import NOTES, THREE_NOTES, Gate

IMAGE = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def chromium():
    browser = Browser()
    yield browser
    browser.driver.quit()


@pytest.fixture
def browser(chromium):
    yield chromium
    faults = chromium.faults()
    chromium.driver.get("about:blank")
    assert faults == []


def visit(browser, database):
    database.server.wait_until_serving()
    link = database.value("SELECT sync_dashboard()")
    browser.driver.get(link)
    browser.one("#page")
    return link


def test_an_admin_approves_a_waiting_pull_and_sees_it_finish(browser, sender, receiver):
    pair = Pair(sender, receiver).connect(approval_mode="require_approval")
    pair.set_up(NOTES, sender=THREE_NOTES)
    pull = receiver.in_background(lambda: pair.pull("note", filter="id > 0", wait="1 min"))
    visit(browser, sender)
    browser.shows("public.note", "#requests")
    assert "1 request waits" in browser.text("#summary") and "id > " in browser.text("#requests")
    browser.press("[data-action=approve_request]")
    assert counts(pull.result()) == {"note": (3, 0, 0, 0)}
    browser.shows("completed", "#history")
    browser.shows("transfer approved", "#audit")
    assert browser.text("#summary").startswith("All is well")


def test_a_running_pull_has_a_bar_and_can_be_cancelled(browser, pair):
    pair.set_up(NOTES, sender=THREE_NOTES)
    Gate(pair.receiver)
    puller = pair.receiver.session()
    pull = puller.in_background(lambda: puller.call("sync_pull", "src", "note", label="nightly"))
    visit(browser, pair.receiver)
    browser.one("#running progress")
    browser.press("[data-action=cancel]")
    browser.press("#confirm .danger")
    with refused(None, "57014"):
        pull.result()
    browser.shows("failing", "#health")


def test_a_connection_is_made_suspended_and_revoked(browser, sender, receiver):
    sender.run(f"{NOTES}; ALTER TABLE note ADD password text")
    visit(browser, sender)
    browser.press("#new-connection")
    for field, text in dict(name="partner", tables="note, ntoe", max_downloads="3", run_as="nobody").items():
        browser.one(f"#create [name={field}]").send_keys(text)
    browser.press("#create .main")
    browser.shows('role "nobody" does not exist', "#create")
    browser.one("#create [name=run_as]").clear()
    browser.press("#create .main")
    receiver.call("sync_connect", "src", browser.one("#invite textarea").get_property("value"))
    assert "ntoe" in browser.text("#warnings") and "password" in browser.text("#warnings")
    browser.one("#invite .main").click()
    browser.shows("Copied", "#invite")
    browser.press("#invite .close")
    browser.shows("0 of 3 downloads", "#connections")

    for action, status in [("suspend", "suspended"), ("reactivate", "active"), ("revoke", "revoked")]:
        browser.press(f"[data-action={action}]")
        if action != "reactivate":
            browser.one("#confirm [name=reason]").send_keys("it's over\n")
        wait_until(lambda: browser.text("#connections .badge") == status)
    assert sender.value("SELECT revoked_reason FROM sync_connections") == "it's over"


def test_a_monitor_has_no_buttons(browser, sender, receiver):
    pair = Pair(sender, receiver).connect(approval_mode="require_approval")
    pair.set_up(NOTES, sender="CREATE ROLE watcher LOGIN; SELECT sync_grant('watcher', 'monitor')")
    with refused("approval_required"):
        pair.pull("note")
    visit(browser, sender.session("watcher"))
    browser.shows("public.note", "#requests")
    assert [button.text for button in browser.all("button") if button.is_displayed()] == ["Sign out"]
    browser.press("#sign-out")
    browser.shows("no longer works")


def test_what_peers_say_stays_text(browser, sender, receiver):
    sender.run(f'CREATE TABLE "{IMAGE}" (id int)')
    pair = Pair(sender, receiver).connect()
    receiver.call("sync_update_connection", "src", name=IMAGE)
    for _ in range(2):
        with refused("missing_table"):
            pair.receiver.call("sync_pull", IMAGE, "*", label=IMAGE)
    visit(browser, receiver)
    for section in ("#connections", "#health", "#history", "#audit"):
        browser.shows(IMAGE, section)
    assert browser.all("main img") == [] and len(browser.all("#chart .failed")) == 4


def test_a_used_link_is_refused(browser, sender):
    link = visit(browser, sender)
    assert "key" not in browser.driver.current_url and browser.driver.execute_script(
        "return document.cookie") == ""
    browser.driver.get(link)
    browser.shows("no longer works")


def test_the_page_fits_a_phone(browser, pair):
    pair.set_up(NOTES, sender=THREE_NOTES)
    with refused("table_not_found"):
        pair.pull("n" * 60, label="l" * 60)
    browser.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride",
                                   dict(width=360, height=700, deviceScaleFactor=1, mobile=False))
    visit(browser, pair.receiver)
    width = browser.driver.execute_script("return document.documentElement.scrollWidth")
    browser.driver.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert width <= 360
