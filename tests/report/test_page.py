"""The report, in a real browser."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

import ecp_polars as ecp

KEYS = {"by": "service", "order_by": "time"}


@pytest.fixture
def show(browser, tmp_path):
    def show(frame, changes, **keywords):
        (tmp_path / "r.html").write_text(ecp.html_report(frame, changes, **keywords), "utf-8")
        browser.get((tmp_path / "r.html").as_uri())
        WebDriverWait(browser, 60).until(lambda _: find("body[data-ready]"))
        assert [e for e in browser.get_log("browser") if e["level"] == "SEVERE"] == []
        assert browser.execute_script("return performance.getEntriesByType('resource')") == []
        return find

    def find(selector):
        return browser.find_elements("css selector", selector)

    return show


def test_changes_come_largest_first_with_charts_and_tooltips(browser, show, panel):
    find = show(panel, panel.ecp.change_points("latency", **KEYS), **KEYS)
    assert [c.text for c in find(".change td:first-child")] == [
        "login",
        "login",
        "checkout",
        "search",
    ]
    assert len(find(".chart svg .mark-line path")) == 4
    assert find(".chart svg")[0].size["width"] > 800
    webdriver.ActionChains(browser).move_to_element(find(".mark-symbol path")[40]).perform()
    assert "2025-02-" in WebDriverWait(browser, 10).until(lambda _: find(".vg-tooltip"))[0].text


def test_users_text_stays_text(show, panel):
    text = "</script><b id=x>$title \\\"'&amp;"
    frame = panel.filter(service="checkout").with_columns(service=pl.lit(text))
    frame = frame.rename({"latency": text, "time": text + "t"})
    keys = {"by": "service", "order_by": text + "t"}
    find = show(frame, frame.ecp.change_points(text, **keys), title=text, **keys)
    assert not find("#x")
    assert find("h1")[0].text == find(".change td")[0].text == text
    assert text + "t" in [title.text for title in find(".role-axis-title")]


def test_a_table_without_changes_still_gives_a_page(show, panel):
    find = show(panel, panel.ecp.change_points("latency", **KEYS).clear(), **KEYS)
    assert find("p")[0].text == "0 changes in 4 series and 1,440 rows."


def test_changes_of_another_frame_are_refused(panel):
    with pytest.raises(ValueError, match="not of this frame"):
        ecp.html_report(
            panel.filter(service="login"), panel.ecp.change_points("latency", **KEYS), **KEYS
        )


def test_a_bend_has_its_slopes_its_model_and_its_line(show, rng):
    days = pl.date_range(date(2024, 1, 1), date(2024, 10, 31), eager=True)
    day = np.arange(len(days))
    sales = rng.normal(100 + 8 * (day % 7 > 4) + 0.5 * np.abs(day - 150))
    frame = pl.DataFrame({"day": days, "sales": sales})
    find = show(frame, frame.ecp.change_points(order_by="day", method="auto"), order_by="day")
    assert find(".change td")[1].text == "sales turned up, slope -0.5 to 0.5 a day"
    assert find(".model")[0].text.startswith("Assumed: weekly pattern")
    assert len(find(".chart svg .mark-area path")) == 2


def test_an_outlier_does_not_flatten_the_chart(show, step):
    frame = pl.DataFrame({"x": pl.Series(100 + step).scatter(40, 2000)}).with_row_index("run")
    find = show(frame, frame.ecp.change_points("x", keep="run"), columns="x")
    assert find(".change td")[1].text == "100 (after 99)"
    assert find(".role-title-text")[0].text == "Outliers run off the chart, to 2,000"
    before, after = (rule.location["y"] for rule in find(".mark-rule line")[-3:-1])
    assert before - after > 30
