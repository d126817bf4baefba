import json
import re

from playwright.sync_api import expect

from tests.support.wards import CALM, OUTBREAK, RECOVERY, WARDS, counts
from tools.deployment import CHROMOSOME_CONFIG, CHROMOSOME_DATA, ROOT, command, eventually

MARKUP = '<img src=x onerror=alert(1)>&"#?'
OTHERS = """
[[family]]
name = "learning"
procedure = "watch"
period = 100
topic = "levels"
test = "t"

[[family]]
name = "doses"
procedure = "in-order"
order = [["high"], ["low"]]
pace = "lockstep"
checkpoints = [2, 4]
topic = "doses"
test = "z"
sd = 1
hypothesis = [{ name = "high", value = "high" }, { name = "low", value = "low" }]

[[family]]
name = "many"
topic = "many"
test = "z"
sd = 1
by = "id"
max_streams = 100000
"""


def test_an_operator_follows_an_alarm_from_an_empty_page_to_its_end(embedded, page):
    daemon = embedded.start(WARDS + OTHERS, service='silent_after = "1s"')
    url, requested = str(daemon.http.base_url), []
    page.on("request", lambda request: requested.append(request.url))
    page.goto(url)
    expect(page.locator(".card .badge", has_text="no data")).to_have_count(4)
    expect(page.get_by_text("No decisions yet.")).to_be_visible()

    daemon.post("levels", "1\n2\n")
    daemon.post("doses", '{"high": [0.1, 0.2]}')
    daemon.post(embedded.topic, counts("calm", CALM) + b"\n" + counts("near", [4]))
    daemon.post(embedded.topic, counts(MARKUP, OUTBREAK))
    for family, states in {
        "learning": ["silent", "warming up"],
        "doses": ["stalled", "silent"],
        "wards": ["alarm", "silent"],
    }.items():
        expect(page.locator(".card", has_text=family).locator(".badge")).to_have_text(states)

    page.get_by_role("link", name="doses", exact=True).click()
    expect(page.locator(".notice:visible a")).to_have_text("low")
    expect(page.locator(".step").last).to_contain_text("waits for high")

    page.goto(f"{url}/?family=wards")
    names = page.locator(".streams td:first-child")
    expect(names).to_have_text([MARKUP, "near", "calm"])
    page.get_by_role("searchbox").fill("IMG")
    expect(names).to_have_text([MARKUP])
    expect(page.get_by_role("searchbox")).to_be_focused()
    names.get_by_role("link").click()
    expect(page.locator("h1")).to_have_text(f"wards in {MARKUP} alarm")
    expect(page.locator(".key")).to_have_text(
        ["observed", "expected", "usual range (99%)", "evidence", "alarm"]
    )

    page.locator(".decisions a").click()
    expect(page.locator("dt")).to_have_text(["Since", "Size", "Noticed", "Evidence", "Guarantee"])
    daemon.post(embedded.topic, counts(MARKUP, RECOVERY))
    expect(page.locator("#later")).to_contain_text("is back to normal")
    expect(page.locator("img")).to_have_count(0)

    page.get_by_role("link", name="Decisions", exact=True).click()
    expect(page.locator(".decisions .badge")).to_have_text(["resolved", "alarm"])
    for query in ("family=nobody", "family=wards&hypothesis=x", "decision=x&at=99"):
        assert daemon.http.get(f"/?{query}").status_code == 404
    daemon.stop()
    expect(page.get_by_role("alert")).to_contain_text("The daemon does not answer")
    assert {address.startswith(url) for address in requested} == {True}


def test_a_hundred_thousand_streams_make_a_small_page(embedded, page):
    daemon = embedded.start(OTHERS)
    values = [0.0] * 100_000
    values[77_777] = 4.0
    for start in range(0, 100_000, 20_000):
        ids = [f"s{i}" for i in range(start, start + 20_000)]
        daemon.post("many", json.dumps({"id": ids, "value": values[start : start + 20_000]}))
    eventually(lambda: daemon.families(1)["many"]["active"] == 100_000)

    answer = page.goto(f"{daemon.http.base_url}/?family=many")

    names = page.locator(".streams td:first-child")
    expect(names.first).to_have_text("s77777")
    expect(page.get_by_text("1 to 50 of 100,000")).to_be_visible()
    assert len(answer.body()) < 60_000
    page.get_by_role("link", name="Next").click()
    expect(page.get_by_text("51 to 100 of 100,000")).to_be_visible()
    page.get_by_role("searchbox").fill("s99999")
    expect(names).to_have_text(["s99999"])
    names.get_by_role("link").click()
    expect(page.locator(".chart")).to_have_count(2)


def test_every_family_is_reachable_from_each_instance(on_kafka, page):
    names = [f"family-{number}" for number in range(8)]
    families = "".join(WARDS.replace("wards", name) for name in names)
    on_kafka.create_topic(on_kafka.topic)
    daemons = [on_kafka.launch(on_kafka.configure(families)) for _ in range(2)]
    one, other = (daemon.wait_until_ready() for daemon in daemons)
    eventually(lambda: 0 < len(one.families()) == 8 - len(other.families()) < 8, "sharing")
    theirs = next(iter(other.families()))

    page.goto(str(one.http.base_url))

    expect(page.locator("footer")).to_contain_text(f"This is the instance at {one.http.base_url}")
    expect(page.locator(".badge", has_text="elsewhere")).to_have_count(len(other.families()))
    page.get_by_role("link", name=theirs).click()
    expect(page).to_have_url(f"{other.http.base_url}/?family={theirs}")
    expect(page.get_by_text("No observation has arrived yet.")).to_be_visible()


def test_a_report_is_one_file_that_explains_each_rejection(tmp_path, page, check_accessibility):
    report, requested = tmp_path / "report.html", []
    result = command("replay", CHROMOSOME_CONFIG, CHROMOSOME_DATA, "--json", "--report", report)
    made = [json.loads(line) for line in result.stdout.splitlines()]
    page.on("request", lambda request: requested.append(request.url))

    page.goto(report.as_uri())

    assert (len(made), requested) == (6, [report.as_uri()])
    for decision in made:
        section = page.locator(f"#d{decision['id']}")
        expect(section).to_contain_text(f"After {decision['n']} observations")
        expect(section.locator(".chart")).to_have_count(2 * (decision["reason"] == "boundary"))
    expect(page.locator(".tier")).to_have_count(4)
    check_accessibility(page)


def test_a_backtest_shows_what_each_budget_would_really_raise(tmp_path, page, check_accessibility):
    report, config, data = (
        tmp_path / "report.html",
        tmp_path / "watch.toml",
        ROOT / "docs/returns.csv",
    )
    drafted = re.sub(r"(?m)^budget = .*", "BUDGET", command("init", data).stdout)
    config.write_text(drafted.replace("BUDGET", 'budget = "2 per year"'))
    command("replay", config, data, "--report", report)

    page.goto(report.as_uri())

    rows = [row.split("\t") for row in page.locator(".backtest tr:has(code)").all_inner_texts()]
    counts = [int(row[2]) for row in rows]
    assert [row[0].strip() for row in rows] == [
        f'budget = "{each}"' + " (yours)" * (each == "2 per year")
        for each in (
            "0.2 per year",
            "0.7 per year",
            "2 per year",
            "6 per year",
            "20 per year",
            "5 per month",
        )
    ]
    assert (
        counts[0] < counts[-1] == page.locator(".when line:has(title)").count() - sum(counts[:-1])
    )
    for row in (rows[0], rows[-1]):
        config.write_text(drafted.replace("BUDGET", row[0]))
        assert command("replay", config, data, "--json").stdout.count('"reject"') == int(row[2])
    page.locator("summary").last.click()
    expect(page.locator("details[open] li")).to_have_count(counts[-1] - counts[2])
    check_accessibility(page)
