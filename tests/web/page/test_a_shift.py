"""Someone on call, in a real browser."""

import os
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.receivers import Receiver
from tests.support.wards import CALM, OUTBREAK, WARDS, counts
from tools import scenes
from tools.deployment import eventually
from tools.fleets import Fleet

WIDTHS = {"desktop": 1_100, "phone": 390}


def start_an_incident(embedded, more=""):
    daemon, shift = embedded.start(scenes.FLEET.format(24) + more), np.zeros((320, 3, 8))
    shift[310:, 1] = 8
    values = Fleet(zones=3, hosts=8).values(np.random.default_rng(0), 320, shift)
    assert scenes.send(daemon, embedded.topic, scenes.fleet_packs(values)) == []
    return daemon


def press(page, name, outcome):
    page.get_by_role("button", name=name, exact=True).first.click()
    expect(page.get_by_role("status")).to_contain_text(outcome)


@pytest.mark.parametrize("width", WIDTHS.values(), ids=WIDTHS)
def test_from_an_alert_to_its_incident_to_a_member_which_is_closed(
    embedded, page, width, check_accessibility
):
    page.set_viewport_size({"width": width, "height": 800})
    with Receiver() as hook:
        daemon = start_an_incident(embedded, f'[alerts]\nwebhook = "{hook.url}"')
        alert = eventually(lambda: hook.requests)[0].body

        page.goto(alert["url"])

    expect(page.locator("h1")).to_contain_text("latency in zone z1 rose")
    expect(page.locator("#standing")).to_contain_text("8 alarms open under it")
    expect(page.locator(".heat li")).to_have_count(9)
    headline = page.locator("h1").inner_text().removesuffix(" alarm")
    check_accessibility(page)
    page.locator("#members .items a").first.click()
    member = re.search(r"in (z1/h\d) rose", page.locator("h1").inner_text())[1]
    for mark in page.locator(".chart .mark.alarm").all():
        box = mark.bounding_box()
        assert 0 < box["x"] < box["x"] + box["width"] < width
    page.locator(".chart > svg").first.hover()
    expect(page.locator("#reading")).to_contain_text("expected")
    check_accessibility(page)
    page.get_by_role("textbox").fill("Drained it.")

    press(page, "Close", "1 alarm closed, and watching goes on.")

    expect(page.locator("h1 .badge")).to_have_text("closed")
    expect(page.locator(".said")).to_contain_text("Drained it.")
    closed = daemon.listed()[-1]
    assert (closed["stream"], closed["reason"]) == (member, "operator")
    assert (closed["decision"], closed["incident"]) == ("resolve", alert["alert_id"])
    check_accessibility(page)
    page.get_by_role("link", name="its incident").click()
    expect(page.locator("#standing")).to_contain_text("7 alarms open under it")
    page.get_by_role("link", name="Now").click()
    expect(page.locator("h1")).to_have_text("1 incident needs you")
    assert page.locator("#now .items a").inner_text() == headline
    check_accessibility(page)
    press(page, "Acknowledge", "It is acknowledged.")
    expect(page.locator("h1")).to_have_text("No new alarm")
    page.locator("#now .items a").click()
    press(page, "False alarm", "8 alarms closed")
    page.get_by_role("link", name="Alarms", exact=True).click()
    page.get_by_role("link", name="marked false").click()
    expect(page.locator(".items li")).to_have_count(1)
    check_accessibility(page)
    page.goto(f"{daemon.http.base_url}/?family=fleet")
    expect(page.locator(".budget")).to_contain_text("9 alarms in 27 hours, 8 of them under")
    expect(page.locator("h1 + p")).to_contain_text("whole family. This is approximate.")
    check_accessibility(page)


def test_filters_sorting_and_ranges_stay_in_every_link(embedded, page):
    daemon = start_an_incident(embedded)
    page.goto(f"{daemon.http.base_url}/?family=fleet")
    names = page.locator(".streams td:first-child")

    page.get_by_label("zone").select_option("z2")
    expect(names).to_have_count(9)
    page.get_by_role("link", name="Stream", exact=True).click()
    page.get_by_role("link", name="1 hour").click()
    page.get_by_label("zone").select_option("z1")
    expect(names.first).to_have_text("(zone=z1)")
    page.get_by_role("searchbox").fill("h")
    expect(names).to_have_count(8)
    page.goto(page.url)

    expect(names).to_have_text([f"z1/h{host}" for host in range(8)])
    expect(page.locator("[aria-current=true]")).to_have_text("1 hour")
    expect(page.locator(".heat .note")).to_have_text("2026-03-03 01:40:00 to 2026-03-03 02:35:00")
    names.last.get_by_role("link").click()
    page.get_by_role("link", name="6 hours").click()
    expect(page.locator(".chart .note").first).to_contain_text("2026-03-02 20:40:00 to")


def test_a_canary_shows_each_releases_verdict(embedded, page, check_accessibility):
    daemon, random = embedded.start(scenes.CANARY), np.random.default_rng(1)
    for release, count, errors in (("good", 30_000, 0.02), ("bad", 8_000, 0.1), ("new", 50, 0.02)):
        scenes.send(daemon, "requests", scenes.canary_packs(random, release, count, errors))

    page.goto(str(daemon.http.base_url))

    expect(page.locator(".verdicts li")).to_have_text(["undecided new", "fail bad", "pass good"])
    expect(page.locator(".card")).not_to_contain_text("Nothing is rejected")
    page.locator("#now .items a").click()
    expect(page.locator(".chart b")).to_have_text(["Odds ratio", "Evidence"])
    check_accessibility(page)


def test_the_first_screen_names_what_keeps_the_daemon_from_seeing(embedded, page):
    noisy = '[[family]]\nname = "noisy"\ntopic = "n"\ntest = "z"\nsd = 1\ndirection = "less"\n'
    daemon = embedded.start(WARDS + noisy, service='silent_after = "1s"')
    scenes.send(daemon, embedded.topic, [counts("a", CALM), b"<b>oops"])
    scenes.send(
        daemon, "n", [b"%f" % each for each in np.random.default_rng(0).normal(2, 5, 999)], 999
    )

    page.goto(str(daemon.http.base_url))

    items = page.locator(".hindrances li")
    expect(items.filter(has_text="refused as unreadable").locator("code")).to_have_text("<b>oops")
    expect(items.filter(has_text="assumption of variance")).to_contain_text('Raise "sd"')
    page.get_by_role("link", name="1 stream of wards stopped sending").click()
    expect(page.locator(".streams .badge")).to_have_text("silent")


def test_a_button_needs_the_token_and_a_tab_of_its_own(embedded, browser):
    daemon = embedded.launch(
        embedded.configure(WARDS), env=os.environ | {"MONITOR_TOKEN": "sesame"}
    )
    url = str(daemon.wait_until_ready().http.base_url)
    daemon.post(embedded.topic, counts("a", OUTBREAK), Authorization="Bearer sesame")
    scenes.open_alarms(daemon, 1)

    with browser.new_context(http_credentials={"username": "kim", "password": "wrong"}) as unknown:
        (page := unknown.new_page()).goto(url)
        press(page, "Acknowledge", "Nothing was done: send the token")
    with browser.new_context(http_credentials={"username": "kim", "password": "sesame"}) as known:
        framing = known.new_page()
        framing.goto(f"{url}/-/healthy")
        framing.set_content(f'<iframe src="{url}" width="800" height="600"></iframe>')
        press(framing.frame_locator("iframe"), "Acknowledge", "a tab of its own")
        assert not scenes.open_alarms(daemon, 1)[0]["acknowledged"]
        framing.goto(url)
        press(framing, "Acknowledge", "It is acknowledged.")

        expect(framing.locator(".said")).to_contain_text("Acknowledged by kim")
