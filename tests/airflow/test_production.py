"""Faults and recovery, under one real scheduler. The DAGs are in dags/production.py."""

import json
import shutil
import sqlite3
from contextlib import closing
from datetime import date
from html import unescape
from pathlib import Path
from urllib.parse import quote, urlencode

import polars as pl
import pytest
from selenium.webdriver.support.wait import WebDriverWait

import ecp_polars as ecp
from scripts.airflow_demo import AIRFLOW_2, LocalAirflow
from scripts.processes import wait_for
from tests.airflow.inboxes import inboxes
from tests.airflow.metadata import (
    events,
    log,
    parse_json,
    rewrite_xcom,
    states,
    wait_for_runs,
    xcoms,
)

MARKUP = "<b>{{ 6 * 7 }}</b> <!channel> ```"
# Airflow 2 draws its grid in a shadow root.
FIND = """
    const roots = [document, document.querySelector("#root")?.shadowRoot];
    return roots.map((root) => root?.querySelector(arguments[0])).find(Boolean);
"""
ROOT = Path(__file__).parents[2]


def insert(folder, table, rows):
    with closing(sqlite3.connect(folder / "db", timeout=60)) as database, database:
        database.execute(f"CREATE TABLE IF NOT EXISTS {table} (service, time, latency)")
        cells = rows.select("service", pl.col("time").cast(pl.String), "latency").rows()
        database.executemany(f"INSERT INTO {table} VALUES (?, ?, ?)", cells)


def write_tables(folder, panel):
    (folder / "renamed").mkdir(parents=True)
    (folder / "places").mkdir()  # Airflow 3.0 cannot render a Path that does not exist.
    panel.write_parquet(folder / "panel.parquet")
    panel.with_columns(pl.col("service").replace("checkout", MARKUP)).write_parquet(
        folder / "odd.parquet"
    )
    panel.head(1200).write_parquet(folder / "renamed/1.parquet")
    panel.tail(-1200).rename({"latency": "latency_ms"}).write_parquet(folder / "renamed/2.parquet")
    panel.filter(pl.col("time") < date(2025, 3, 20)).write_parquet(folder / "stale.parquet")
    (folder / "late.parquet").write_bytes((folder / "panel.parquet").read_bytes()[:1000])
    insert(folder, "panel", panel)
    insert(folder, "late", panel.head(100))


@pytest.mark.servers
def test_a_scheduler(tmp_path, panel, s3, subtests, request):
    panel = panel.cast({"time": pl.Date})
    write_tables(tmp_path / "data", panel)
    shutil.copytree(Path(__file__).with_name("dags"), tmp_path / "dags")
    (tmp_path / "dags" / "branching.py").unlink()
    airflow = LocalAirflow(tmp_path, tmp_path / "dags", CORE__PARALLELISM=3)
    key, secret, endpoint = s3.options.values()
    store = {"conn_type": "aws", "login": key, "password": secret}
    store["extra"] = {"endpoint_url": endpoint, "region_name": "us-east-1"}
    sqlite = {"conn_type": "sqlite", "host": str(tmp_path / "data" / "db")}
    with inboxes() as box:
        airflow.environment |= box.environment | {"BUCKET": s3.url, "PYTHONPATH": str(ROOT)}
        airflow.run("db", "migrate")
        # These connections go in Airflow's database, which each kind of process reads differently.
        (tmp_path / "connections.json").write_text(json.dumps({"store": store, "db": sqlite}))
        airflow.run("connections", "import", str(tmp_path / "connections.json"))
        with airflow.serving(), airflow.start("triggerer", "triggerer", "--skip-serve-logs"):
            checks = {
                "a lost run": lambda: check_lost_worker(airflow),
                "overlapping runs": lambda: check_overlap(airflow),
                "mapped tasks": lambda: check_mapped(airflow),
                "tasks that must fail": lambda: check_failures(airflow),
                "notifiers": lambda: check_notified(airflow, box),
                "a cleared run": lambda: check_cleared(airflow, box),
                "deferred sensors": lambda: check_deferred(airflow, panel),
                "the link": lambda: check_link(airflow, browser_of(request), box),
                "reports anywhere": lambda: check_output_folders(airflow, browser_of(request)),
                "forged XComs": lambda: check_forged(airflow, browser_of(request), s3),
            }
            for name, check in checks.items():
                with subtests.test(name):
                    check()
        with subtests.test("a dry run"):
            check_dry(airflow)


def browser_of(request):
    return request.getfixturevalue("browser")


def check_deferred(airflow, panel):
    def are_deferred():
        return (
            states(airflow, "deferred", "files")
            == states(airflow, "deferred", "sql")
            == ["deferred"]
        )

    wait_for(are_deferred, 300, "the sensors to defer")
    panel.write_parquet(airflow.home / "data" / "late.parquet")
    insert(airflow.home / "data", "late", panel.tail(-100))
    assert wait_for_runs(airflow, "deferred") == ["success"]
    assert "stops short" in log(airflow, "deferred", "files")


def check_lost_worker(airflow):
    assert wait_for_runs(airflow, "lost", 2) == ["failed", "success"]
    result = xcoms(airflow, "lost", "detect")[-1]
    # The run at 06:00 on the 22nd has the 355 days that are over.
    assert (result["new_changes"], result["rows"], result["health"]["ok"]) == (4, 4 * 355, True)
    assert wait_for_runs(airflow, "consumer") == ["success"]
    assert xcoms(airflow, "consumer", "page") == [[result["change_ids"]]]
    ledger = ecp.Ledger(airflow.home / "data" / "lost")
    assert sorted(ledger.history()["change_id"]) == sorted(result["change_ids"])
    wait_for(lambda: ledger.pending().is_empty(), 60, "the acknowledgement")


def check_overlap(airflow):
    assert wait_for_runs(airflow, "overlap", 2) == ["success", "success"]
    assert sorted(r["new_changes"] for r in xcoms(airflow, "overlap", "detect")) == [0, 4]
    assert [len(parse_json(event["change_ids"])) for event in events(airflow, "overlap")] == [4]


def check_mapped(airflow):
    wait_for_runs(airflow, "mapped")
    results = xcoms(airflow, "mapped", "separate_ledgers")
    assert ["latency fell" in result["summary"] for result in results] == [True, True]
    assert [event["new_changes"] for event in events(airflow, "mapped")] == [1, 1]
    assert states(airflow, "mapped", "gate") == ["failed"]
    why = airflow.home / "data" / "why"
    assert wait_for(lambda: why.exists() and why.read_text(), 60, "the callback") == "True"
    assert sorted(states(airflow, "mapped", "shared_ledger")) == ["failed", "success"]
    assert "swallow each other" in log(airflow, "mapped", "shared_ledger")


def check_failures(airflow):
    assert wait_for_runs(airflow, "failures") == ["failed"]
    messages = {
        "renamed": "2.parquet has no column 'latency'",
        "stale": "It has no row since 2025-03-19",
        "misspelt": "Did you mean 'time'",
    }
    for task, words in messages.items():
        assert states(airflow, "failures", task) == ["failed"]
        assert words in log(airflow, "failures", task)
    [health] = xcoms(airflow, "failures", "stale", "health")
    assert (health["stale"], health["watched"]) == (4, 0)
    [(error,)] = airflow.query("SELECT stacktrace FROM import_error")
    assert "In the task 'detect': direction must be one of" in error


def check_notified(airflow, box):
    assert wait_for_runs(airflow, "notified") == ["success"]
    [mail], [chat] = box.mails, box.chats
    assert mail["Subject"] == "4 new changes in notified.detect"
    body = mail.get_body(["html"]).get_content()
    assert f"{MARKUP}: latency rose" in unescape(body)
    assert "<b>" not in body
    assert "&lt;b&gt;{{ 6 * 7 }}&lt;/b&gt; &lt;!channel&gt;" in chat["text"]
    assert chat["text"].count("```") == 2


def check_cleared(airflow, box):
    airflow.run("tasks", "clear", "notified", "--yes")
    again = "SELECT 1 FROM task_instance WHERE dag_id = 'notified' AND task_id = 'detect'"
    again += " AND try_number = 2 AND state = 'success'"
    wait_for(lambda: airflow.query(again), 200, "the cleared run")
    assert xcoms(airflow, "notified", "detect")[0]["new_changes"] == 4
    assert (len(box.mails), len(box.chats), len(events(airflow, "notified"))) == (1, 1, 1)


def check_link(airflow, browser, box):
    def find(selector):
        return WebDriverWait(browser, 90).until(lambda _: browser.execute_script(FIND, selector))

    mailed = unescape(box.mails[0].get_body(["html"]).get_content()).split('href="')[1]
    browser.get(address := mailed.partition('"')[0])
    find("[name=password]" if AIRFLOW_2 else "#login:not([hidden])")
    assert "latency rose" not in browser.page_source

    browser.get(airflow.url)
    name, password = airflow.login()
    find("[name=username]").send_keys(name)
    find("[name=password]").send_keys(password + "\n")
    find("a[href*='dags']")
    [(run,)] = airflow.query("SELECT run_id FROM dag_run WHERE dag_id = 'notified'")
    page = f"grid?dag_run_id={quote(run)}&task_id=detect&tab=details"
    page = page if AIRFLOW_2 else f"runs/{quote(run)}/tasks/detect/details"
    browser.get(f"{airflow.url}/dags/notified/{page}")
    link = find("a[href*='/ecp-polars/report']")
    browser.save_screenshot(airflow.home / "task.png")
    assert link.get_attribute("href") == address

    browser.get(address)
    if not AIRFLOW_2:
        browser.switch_to.frame(find("iframe"))
    assert MARKUP in find("body[data-ready]").text
    browser.execute_script("for (d of document.querySelectorAll('details')) d.open = true")
    WebDriverWait(browser, 30).until(
        lambda _: len(browser.find_elements("class name", "plot")) == 4
    )
    assert browser.execute_script("return window.origin") == "null"
    browser.save_screenshot(airflow.home / "report.png")


def open_report(airflow, browser, dag, task, index=-1):
    """Open a report's page, as someone who is logged in, and return what it shows."""
    [(run,)] = airflow.query("SELECT run_id FROM dag_run WHERE dag_id = ?", dag)
    query = urlencode({"dag_id": dag, "task_id": task, "run_id": run, "map_index": index})
    browser.get(f"{airflow.url}/ecp-polars/report?{query}")
    WebDriverWait(browser, 90).until(lambda _: "Fetching the report.<" not in browser.page_source)
    return browser.page_source


def check_output_folders(airflow, browser):
    assert wait_for_runs(airflow, "places") == ["success"]
    for task, index in [("nowhere", -1), ("path", -1), ("stored", 0), ("stored", 1)]:
        assert f"New changes: places/{task}" in open_report(airflow, browser, "places", task, index)


def check_forged(airflow, browser, s3):
    [xcom] = xcoms(airflow, "notified", "detect", "report_folder")
    run = xcom["path"].rpartition("/")[2]
    genuine = s3.filesystem.cat_file(f"{xcom['path']}/report.html")
    for key in ("secret", "private/report.html", f"private/{run}/report.html"):
        s3.filesystem.pipe_file(f"{s3.url}/{key}", genuine.replace(b"latency rose", b"CLASSIFIED"))
    forgeries = [
        xcom | {"path": f"{s3.url}/secret?versionId=null&x="},
        xcom | {"path": f"{s3.url}/secret?versionId=null&x=/{run}"},
        xcom | {"path": f"{s3.url}/private"},
        xcom | {"path": f"{s3.url}/private/{run}"},
        xcom | {"conn_id": "db"},
        *xcoms(airflow, "places", "path", "report_folder"),
    ]
    for forged in forgeries:
        rewrite_xcom(airflow, "notified", "report_folder", forged)
        assert "not known to be its report" in open_report(airflow, browser, "notified", "detect")
    rewrite_xcom(airflow, "notified", "report_folder", xcom)
    assert "latency rose" in open_report(airflow, browser, "notified", "detect")

    report = Path(forgeries[-1]["path"], "report.html")
    report.symlink_to(report.rename(report.with_name("moved")))
    assert "not known to be its report" in open_report(airflow, browser, "places", "path")
    report.unlink()
    report.write_text("CLASSIFIED")
    assert "not known to be its report" in open_report(airflow, browser, "places", "path")


def check_dry(airflow):
    airflow.run("dags", "test", "dry", "--conf", '{"ecp_dry_run": true}')
    [result] = xcoms(airflow, "dry", "detect")
    assert (result["new_changes"], result["dry_run"]) == (4, True)
    assert not (airflow.home / "data" / "dry").exists()
    assert events(airflow, "dry") == []
