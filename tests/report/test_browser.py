"""The report, in a real browser."""

import html
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

import ecp_polars as ecp

KEYS = {"by": "shop", "order_by": "day"}
DAYS = pl.date_range(date(2024, 1, 1), date(2024, 12, 31), eager=True)
ROWS = np.arange(len(DAYS))
# The first three fall together.
FACTORS = {
    "Århus": 1 - 0.5 * (ROWS >= 200),
    "Bergen": 1 - 0.4 * (ROWS >= 200),
    "Cork": 1 - 0.3 * (ROWS >= 201),
    "Derry": 1 + 0.2 * (ROWS >= 60),
    "Essen": 1 - 0.9 * (ROWS >= 340),
    "Faro": 1 + 0.15 * np.random.default_rng(0).normal(size=len(ROWS)) * (ROWS >= 120),
    "Ghent": 1,
}


class Page:
    def __init__(self, browser):
        self.browser = browser

    def all(self, selector):
        return self.browser.find_elements("css selector", selector)

    def one(self, selector):
        return self.wait(lambda: self.all(selector))[0]

    def wait(self, condition):
        return WebDriverWait(self.browser, 30, 0.02).until(lambda _: condition())

    def listed(self):
        """Name the series of the changes that are shown, or that their incident opens to."""
        script = """return [...document.querySelectorAll('#entries > li:not([hidden])')].flatMap(
            (li) => li.matches('.change') ? [li] : [...li.querySelectorAll('li:not([hidden])')]
        ).map((li) => li.querySelector('.series').textContent)"""
        return self.browser.execute_script(script)

    def choose(self, name, text):
        Select(self.one(f"#{name}")).select_by_visible_text(text)

    def enter(self, name, value):
        script = """arguments[0].value = arguments[1];
            arguments[0].dispatchEvent(new Event('input', {bubbles: true}))"""
        self.browser.execute_script(script, self.one(f"#{name}"), value)

    def press(self, *keys):
        ActionChains(self.browser).send_keys(*keys).perform()
        return self.browser.switch_to.active_element

    def click_button(self, text):
        self.wait(lambda: [b for b in self.all(".chart button") if b.text == text])[0].click()


@pytest.fixture
def show(browser, tmp_path):
    def show(text, *, sandboxed=False):
        if sandboxed:
            style = "width: 1000px; height: 1100px"
            text = f'<iframe sandbox="allow-scripts" style="{style}" srcdoc="{html.escape(text)}">'
            text = f'<meta charset="utf-8">{text}</iframe>'
        (tmp_path / "r.html").write_text(text, "utf-8")
        browser.get((tmp_path / "r.html").as_uri())
        page = Page(browser)
        if sandboxed:
            browser.switch_to.frame(page.one("iframe"))
        page.one("body[data-ready]")
        return page

    yield show
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    browser.switch_to.default_content()


@pytest.fixture(scope="module")
def shops():
    rng = np.random.default_rng(1)
    week = 1000 + 400 * (ROWS % 7 > 4)
    frame = pl.concat(
        pl.DataFrame({"shop": shop, "day": DAYS, "sales": week * factor * rng.normal(1, 0.01, 366)})
        for shop, factor in FACTORS.items()
    )
    changes = frame.ecp.change_points("sales", method="auto", holidays="US", **KEYS)
    return ecp.html_report(frame, changes, "sales", holidays="US", **KEYS)


def report(frame, columns=None, method="auto", **keys):
    changes = frame.ecp.change_points(columns, method=method, **keys)
    return ecp.html_report(frame, changes, columns, **keys)


def test_the_page_opens_with_a_headline_a_timeline_and_the_important_changes_first(show, shops):
    page = show(shops)
    assert page.one("#headline").text.startswith(
        "Around 19 Jul 2024, 3 shops fell (sales, typically by 40%)"
    )
    assert page.listed() == ["Århus", "Bergen", "Cork", "Essen", "Derry", "Faro"]
    marks = page.all("#timeline .mark")
    assert [mark.text for mark in marks] == ["", "", "", "3"]
    assert marks[0].location["x"] < marks[3].location["x"] < marks[2].location["x"]
    assert not page.all(".plot")


def test_search_and_filters_narrow_the_list_and_the_timeline(show, shops):
    page = show(shops)
    page.one("#search").send_keys("ARHUS fell")
    assert page.listed() == ["Århus"]
    assert page.one(".incident .size").text.startswith("1 of 3")
    assert page.one("#status").text == "1 of 6 changes match."
    page.one(".members > li:not([hidden]) summary").click()  # leaving the field loses no click
    page.one(".plot")
    page.one("#reset").click()
    page.choose("direction", "Up")
    assert page.listed() == ["Derry", "Faro"]
    assert len(page.all("#timeline .mark")) == 2
    page.choose("kind", "Variability")
    assert page.listed() == ["Faro"]
    page.choose("series", "Cork")
    assert page.listed() == []
    page.one("#reset").click()
    page.enter("from", "2024-07-20")
    page.enter("to", "2024-12-06")
    assert page.listed() == ["Essen", "Cork"]
    assert page.all("#timeline text")[0].text == "1 Aug"
    page.enter("to", "1999-01-01")
    assert page.listed() == []


def test_each_order_sorts_the_list(show, shops):
    page = show(shops)
    firsts = {"Relative size": "Essen", "Duration": "Derry", "Newest first": "Essen"}
    for order, first in (firsts | {"Oldest first": "Derry", "Series": "Bergen"}).items():
        page.choose("sort", order)
        assert page.listed()[0] == first, order


def test_a_chart_has_its_band_its_holidays_and_its_values(show, shops):
    page = show(shops, sandboxed=True)
    page.choose("series", "Essen")
    page.one("#entries > li:not([hidden]) summary").click()
    plot = page.one(".plot")
    assert plot.size["width"] > 800
    assert all(page.all(f".plot .{name}") for name in ("band", "expected", "value", "cut"))
    names = [title.get_attribute("textContent") for title in page.all(".plot .holiday title")]
    assert "Christmas Day" in names
    assert "New Year's Day" not in names

    plot.send_keys(Keys.END, *[Keys.LEFT] * 6)
    when, _, numbers = page.one(".chart .readout").text.partition(": ")
    assert when == "25 Dec 2024 (Christmas Day)"
    assert float(numbers.partition(";")[0]) == pytest.approx(100, abs=4)

    page.click_button("Whole series")
    page.wait(lambda: len(page.all(".plot .holiday")) > len(names))
    height = "return document.querySelector('.plot .expected').getAttribute('d')"
    zigzag = page.browser.execute_script(height)
    page.click_button("Take out patterns")
    page.wait(lambda: page.browser.execute_script(height) != zigzag)
    flat = page.browser.execute_script(height)
    assert len({point.partition(",")[2] for point in flat.split()}) == 2

    statistics = page.one("#entries > li:not([hidden]) .statistics")
    assert "p-value" not in statistics.text
    statistics.click()
    assert "weekly pattern" in statistics.text


def test_the_keyboard_reaches_a_chart_through_the_timeline(show, shops):
    page = show(shops)
    assert page.press(Keys.TAB).text.startswith("What was not tested")
    assert page.press(Keys.TAB).accessible_name.startswith("Derry")
    page.press(Keys.END)
    assert page.one("#pointed").text.startswith("Essen")
    assert "Essen" in page.press(Keys.ENTER).text
    page.one(".plot")
    assert page.press(Keys.TAB * 3).tag_name == "svg"
    assert page.one(".chart .readout").text.startswith("6 Dec 2024: ")


def test_a_phone_needs_no_sideways_scrolling_and_breaks_no_date(browser, show, shops):
    phone = {"width": 340, "height": 700, "deviceScaleFactor": 2, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    try:
        page = show(shops.replace("Cork", "Cork" * 30))
        page.browser.execute_script("for (d of document.querySelectorAll('details')) d.open = true")
        page.wait(lambda: len(page.all(".plot")) == 6)
        assert browser.execute_script("return document.documentElement.scrollWidth") == 340
        lines = "return [...document.querySelectorAll('time')].map(t => t.getClientRects().length)"
        assert set(browser.execute_script(lines)) == {1}
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_users_text_stays_text(show, panel):
    text = "</script><!--<b id=x>$title \\\"'&amp;"
    frame = panel.filter(service="checkout").with_columns(service=pl.lit(text))
    frame = frame.rename({"latency": text, "time": text + "t"})
    keys = {"by": "service", "order_by": text + "t"}
    changes = frame.ecp.change_points(text, **keys)
    page = show(ecp.html_report(frame, changes, text, title=text, **keys))
    assert page.one(".plot").accessible_name.startswith(f"{text} over {text}t")
    assert not page.all("#x")
    assert page.one("h1").text == page.one(".series").text == page.browser.title == text
    page.choose("series", text)
    assert page.listed() == [text]


def test_a_table_without_changes_still_gives_a_page(show, panel):
    keys = {"by": "service", "order_by": "time"}
    page = show(ecp.html_report(panel, panel.ecp.change_points("latency", **keys).clear(), **keys))
    assert page.one("#lead").text == "0 changes in 4 series and 1,440 rows."
    assert not page.one("#controls").is_displayed()


def test_an_outlier_does_not_flatten_the_chart(show, step):
    page = show(report(pl.DataFrame({"x": pl.Series(100 + step).scatter(40, 2000)})))
    assert "Outliers run off the chart: 2,000" in page.one(".legend").text
    before, after = (mark.location["y"] for mark in page.all("circle.reported"))
    assert before - after > 30


def test_a_long_list_is_shown_in_parts_and_any_change_has_a_chart(show, rng):
    group, row = np.divmod(np.arange(100 * 400), 400)
    frame = pl.DataFrame({"g": group, "x": rng.normal(100 + 9 * (row >= 30 + 3 * group))})
    page = show(report(frame, by="g"))
    assert len(page.listed()) == 40
    for count in (80, 100):
        page.one("#entries + .more").click()
        assert len(page.listed()) == count
    page.all("#entries > li > details > summary")[-1].click()
    page.one(".plot .band")


@pytest.mark.parametrize(
    ("times", "text"),
    [
        ([f"1.{n}" for n in range(200)], "1.100"),
        ([timedelta(hours=n) for n in range(200)], "4 days, 4:00:00"),
        (pl.datetime(2025, 3, 30, time_zone="Asia/Tokyo") + pl.duration(seconds=pl.row_index()),
         "30 Mar 2025, 00:01:40"),
        (pl.date(1700 + pl.row_index(), 1, 1), "1 Jan 1800"),
        (pl.row_index() / 8, "t 12.5"),
        ([-np.inf, *range(1, 199), np.inf], "t 100"),
    ],
)  # fmt: skip
def test_any_kind_of_time_is_written_as_it_was_given(show, step, times, text):
    times = times if isinstance(times, pl.Expr) else pl.Series(times, strict=False)
    page = show(report(pl.DataFrame({"x": step}).with_columns(t=times), order_by="t"))
    page.one(".plot").send_keys(Keys.RIGHT, Keys.LEFT)
    assert page.one(".chart .readout").text.startswith(f"{text}: ")
    assert text in page.one(".facts").text


@pytest.mark.parametrize(("unit", "offset"), [(1e-300, 0), (1e306, 0), (1, 1e15), (0, 0)])
def test_any_size_of_number_is_drawn(show, step, unit, offset):
    x = offset + unit * step if unit else np.repeat([0.0, 7.0], 100)
    page = show(report(pl.DataFrame({"x": x}), "x"))
    before, after = page.wait(lambda: page.all("circle.reported"))
    assert before.location["y"] - after.location["y"] > 30
    assert "NaN" not in page.one(".plot").get_attribute("innerHTML")
