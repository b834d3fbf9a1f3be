"""The status page in Chromium, with 2,000 queues."""

import re
import shlex

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from mg1_agent.cli import main
from mg1_agent.outputs.live_table import LiveTable
from mg1_agent.report import Drift
from mg1_agent.service.http.access import Access
from tests.outputs.page.fleet import SLOWER, SQL, Fleet, lasting
from tests.support.browser import PHONE
from tests.support.web import fetch

ROWS = ".overview tbody tr"


@pytest.fixture(scope="module")
def served_fleet():
    with Fleet().serving() as fleet:
        yield fleet


@pytest.fixture
def fleet(served_fleet):
    served_fleet.reset()
    return served_fleet


def names(page):
    return page.locator(ROWS).evaluate_all("rows => rows.map(row => row.dataset.key)")


def row(page, name):
    return page.locator(f'{ROWS}[data-key="{name}"]')


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def poll_now(page):
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def test_all_that_needs_attention_comes_first_and_each_count_filters(visit, fleet):
    page = visit(fleet)
    expect(page.locator("h1")).to_have_text(
        "Jobs have got slower on 1 of 2,000 queues; "
        "1 overloaded, 11 without an estimate, 1 paused, 1 in doubt"
    )
    first = ["Slower", "Overloaded", *["No estimate"] * 11, "Paused", "In doubt", "Estimated"]
    expect(page.locator(f"{ROWS} .badges")).to_have_text(first + ["Normal"] * 9)
    press(page, "No estimate 11")
    assert names(page) == [f"z-refused-{number:02}" for number in range(11)]
    press(page, "Mean only 1")
    expect(page.locator(f"{ROWS} .badge")).to_have_text(["Normal", "Mean only"])
    press(page, "Normal 1,984")
    expect(page.locator(".pager")).to_contain_text("1 to 25 of 1,984")


def test_a_worse_verdict_hides_no_other(visit, fleet):
    for name, report in list(fleet.reports.items()):
        fleet.put(name, replace(fleet.reports["z-refused-00"], status="stale", drift=report.drift))
    fleet.failing_probes = {"queue-0007": "the connection was refused"}
    page = visit(fleet)
    expect(page.locator("h1")).to_have_text(
        "Jobs have got slower on 1 of 2,000 queues; 1 unreachable, 2,000 silent"
    )
    expect(row(page, "z-slower").locator(".badge")).to_have_text(["Slower", "Silent"])
    expect(page.locator(".headline p")).to_contain_text("cannot poll queue-0007. The connection was refused.")


def test_every_column_sorts_both_ways_and_the_pages_reach_every_queue(visit, fleet):
    page = visit(fleet)
    expect(page.locator(".overview thead button")).to_have_count(12)
    directions = page.locator(".overview thead button").evaluate_all(
        "all => all.map(button => [1, 2].map(() => (button.click(), button.parentNode.ariaSort)).sort())"
    )
    assert directions == [["ascending", "descending"]] * 12
    known = {name: report for name, report in fleet.reports.items() if report.mean.value}
    press(page, "Total time")
    by_total = sorted(known, key=lambda name: -known[name].mean.value * known[name].arrival_rate.value)
    assert names(page) == by_total[:25]
    press(page, "Next")
    assert names(page) == by_total[25:50]
    press(page, "Last")
    assert names(page)[-11:] == [f"z-refused-{number:02}" for number in range(11)]
    press(page, "Mean")
    press(page, "Mean")
    assert names(page) == sorted(known, key=lambda name: known[name].mean.value)[:25]
    press(page, "Queue")
    assert names(page) == [f"queue-{number:04}" for number in range(25)]


def test_the_terminal_has_the_same_order(visit, fleet, capsys, monkeypatch):
    for variable, value in {"COLUMNS": "150", "TTY_COMPATIBLE": "0"}.items():
        monkeypatch.setenv(variable, value)
    with LiveTable() as table:
        table.show(fleet.reports)
    page = visit(fleet)
    expect(page.locator(ROWS)).to_have_count(25)
    in_terminal = re.findall(r"(?:queue-\d+|z-[\w-]+)(?= {2})", capsys.readouterr().out)
    assert in_terminal[:24] == [name for name in names(page) if name != "shop.8f3a"]


def test_each_status_warning_and_verdict_leads_to_its_own_entry(visit, fleet):
    runbook = fetch(f"{fleet.url}/page/runbook.html").text
    page = visit(fleet)
    for name, entries in {
        "z-slower": {"verdict-slower", "mg1servicetimedrift", "status-ok"},
        "z-stuck": {"verdict-in_doubt", "warning-stuck_jobs", "status-ok"},
        "z-refused-00": {"verdict-no_estimate", "status-no_gauge"},
    }.items():
        row(page, name).locator(".opens").click()
        expect(page.locator(".detail .facts")).to_be_visible()
        links = page.locator(".detail a[href*=runbook]").evaluate_all("all => all.map(a => a.hash.slice(1))")
        assert set(links) == entries
        assert all(f'id="{entry}"' in runbook for entry in entries)
    expect(page.locator(".message")).to_have_text("Add busy or present. no_gauge")
    expect(page.locator(".message > code")).to_have_text(["busy", "present"])
    row(page, "z-overloaded").get_by_text("Overloaded", exact=True).click()
    expect(page.get_by_role("heading", name="Overloaded")).to_be_in_viewport()


def test_the_accept_command_works_as_shown_behind_a_login(visit, fleet, monkeypatch):
    name = "-it's $HOME/a b?"
    fleet.put(name, lasting(1, 100, drift=SLOWER))
    fleet.access = Access(basic_login="on-call:s3cret", accept_token="t0ken")
    page = visit(fleet, http_credentials={"username": "on-call", "password": "s3cret"})
    expect(page.locator(".drift")).to_contain_text("Traffic is at 198% of the reference's")
    program, *arguments = shlex.split(page.locator(".drift pre").inner_text())
    monkeypatch.setenv("MG1_HTTP_TOKEN", "t0ken")
    assert (program, main(arguments), fleet.accepted) == ("mg1-agent", 0, [name])


@pytest.mark.parametrize(
    ("drift", "badge", "words"),
    [
        (Drift("firing", 2, "mean down 30%", change="faster"), "Faster", "Mean down 30%"),
        (Drift("learning", None, "Jobs became 52% slower", change="slower"), "Changed", "Jobs became 52%"),
        (Drift("failed"), "Unwatched", "would go unnoticed"),
        (Drift("quiet", 0.1, "polls are too slow", paused=True), "Paused", "Polls are too slow"),
    ],
)
def test_only_a_detector_that_compares_says_normal(visit, fleet, drift, badge, words):
    fleet.put("one", lasting(1, 1, drift=drift, advice=["Wait."]))
    page = visit(fleet, "#queue=one")
    expect(page.locator(".detail .badge")).to_have_text([badge])
    expect(page.locator(".detail")).to_contain_text(words)
    expect(page.locator(".hint")).to_have_text("Hint: Wait.")


def test_it_works_by_keyboard(visit, fleet):
    page = visit(fleet)
    link = row(page, "z-paused").locator(".opens")
    link.focus()
    for changed, place in [(lasting(1, 1, drift=SLOWER), 0), (lasting(0.001, 1), 25)]:
        fleet.put("z-paused", changed)
        poll_now(page)
        expect(page.locator(ROWS).nth(place)).to_have_attribute("data-key", "z-paused")
        expect(link).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="z-paused")).to_be_focused()
    expect(page.locator("summary")).to_have_count(2)
    for _ in range(5):  # past the verdict, the way back, and the two windows
        page.keyboard.press("Tab")
    expect(page.locator("summary").first).to_be_focused()
    page.keyboard.press("Enter")
    with page.expect_response("**/page/queues/*"):
        poll_now(page)
    table = page.locator("details[open]")
    expect(table.locator("tbody tr")).to_have_count(15)
    expect(table.locator("tbody tr").last).to_contain_text(re.compile(r"ms99\.\d%"))
    expect(page.locator("details").last.locator("td")).to_contain_text(["15:06:40 UTC", "700 µs", "3 ms"])
    page.keyboard.press("Escape")
    expect(page.locator(".overview :focus")).to_have_count(1)


def test_a_reload_keeps_the_search_and_the_place(visit, fleet):
    page = visit(fleet)
    page.get_by_role("searchbox").fill("queue-1")
    for button in ("Normal 1,984", "p95", "Next"):
        press(page, button)
    page.locator(".opens").nth(3).click()
    page.get_by_role("link", name="all: 2 h").click()
    expect(page.locator(".span")).to_contain_text("13:06:40")
    page.evaluate("scrollTo(0, 321)")
    before = page.locator(".figures").inner_text()
    page.reload()
    page.wait_for_function("() => scrollY === 321")
    assert page.locator(".figures").inner_text() == before
    expect(page.get_by_role("searchbox")).to_have_value("queue-1")
    expect(page.locator(".pager")).to_contain_text("26 to 50 of 983")


def test_on_a_phone_a_tap_goes_to_the_detail_and_old_figures_say_so_in_view(visit, fleet):
    page = visit(fleet, **PHONE)
    for _ in range(2):  # the second time, the address does not change
        page.locator("tr[aria-current] .opens").tap()
        expect(page.locator(".tiles")).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]
    page.route("**/page/queues**", lambda route: route.abort())
    poll_now(page)
    expect(page.get_by_role("alert")).to_contain_text("These figures are old")
    expect(page.get_by_role("alert")).to_be_in_viewport(ratio=1)
    expect(page.locator(".tiles")).to_be_in_viewport()
    expect(page.locator(ROWS)).to_have_count(25)


def test_a_failed_request_keeps_the_old_figures_and_never_shows_them_under_another_name(visit, fleet):
    page = visit(fleet, "#queue=z-slower")
    figures = page.locator(".tiles").inner_text()
    page.route("**/page/queues/*", lambda route: route.fulfill(status=502, body="<h1>Bad Gateway</h1>"))
    poll_now(page)
    expect(page.get_by_role("alert")).to_contain_text("The open queue's figures are old")
    assert page.locator(".detail.outdated .tiles").inner_text() == figures

    row(page, "z-stuck").locator(".opens").click()
    expect(page.locator(".detail")).to_contain_text("status 502")
    assert (page.locator("h2").inner_text(), page.url.partition("#")[2]) == ("z-stuck", "queue=z-stuck")
    assert page.locator(".tiles").count() == 0
    page.unroute_all()
    poll_now(page)
    expect(page.locator(".facts div", has_text="Stuck")).to_have_text("Stuck2")
    page.go_back()
    expect(page.locator("h2")).to_have_text("z-slower")


def test_times_are_in_utc_and_windows_say_what_they_cover(visit, fleet):
    page = visit(fleet)
    assert page.evaluate("new Date().getTimezoneOffset()") == -345
    expect(page.locator(".windows a")).to_have_text(["recent: 6.67 min", "all: 2 h"])
    expect(page.locator(".span")).to_have_text(
        "From 15:00:00 UTC on 2025-06-15 to 15:06:40 UTC on 2025-06-15"
    )
    expect(page.locator("[data-chart=history] text").last).to_have_text("15:06")
    times = re.findall(r"\d\d:\d\d:\d\d (\S+)", page.locator("main").inner_text())
    assert (len(times), set(times)) == (4, {"UTC"})


def test_a_statement_is_text_and_is_found_however_it_is_typed(visit, fleet):
    page = visit(fleet, "#queue=shop.8f3a")
    expect(page.locator("pre.statement")).to_have_js_property("textContent", SQL)
    assert page.locator(".statement b, .statement code").count() == 0
    expect(page.locator(".tiles dt")).to_have_text(["Median", "p95", "p99", "Mean", "Arrivals"])
    assert (
        row(page, "shop.8f3a").locator("[data-title=Load], [data-title=Workers]").all_inner_texts()
        == [""] * 2
    )
    assert "Workers" not in page.locator(".facts").inner_text()
    for typed in [
        "“CAFE”",
        "cafe\u0301",
        " from\u00a0 STRASSE ",
        "‘it’’s’",
        "id=$1",
        "strasse select",
        "SHOP.",
    ]:
        page.get_by_role("searchbox").fill(typed)
        assert names(page) == ["shop.8f3a"], typed
    page.get_by_role("searchbox").fill("tea")
    expect(page.locator(".overview")).to_contain_text("No queue matches")


@pytest.mark.parametrize(("name", "logarithmic"), [("shop.8f3a", True), ("z-slower", False)])
def test_times_that_span_decades_get_a_logarithmic_axis(visit, fleet, name, logarithmic):
    ticks = visit(fleet, f"#queue={name}").locator("[data-chart=cdf] text[text-anchor=middle]")
    expect(ticks.last).to_contain_text("ms")
    places = ticks.evaluate_all(
        "all => Object.fromEntries(all.map(t => [t.textContent, +t.getAttribute('x')]))"
    )
    short, middle, long = ["200 µs", "1 ms", "5 ms"] if logarithmic else ["20 ms", "40 ms", "60 ms"]
    assert places[middle] - places[short] == pytest.approx(places[long] - places[middle], abs=0.5)
