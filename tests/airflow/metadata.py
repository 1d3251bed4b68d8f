"""Reads the metadata database and the logs of a `LocalAirflow`."""

import json
import sqlite3
from contextlib import closing

from scripts.airflow_demo import AIRFLOW_2, RECORDS_BY_ATTEMPT
from scripts.processes import wait_for

ASSET = "dataset" if AIRFLOW_2 else "asset"


def parse_json(value):
    """Parse repeatedly, since some versions of Airflow store JSON inside a JSON string."""
    while isinstance(value, str | bytes):
        try:
            value = json.loads(value)
        except ValueError:
            break
    return value


def events(airflow, asset):
    """Return the extra of each of an asset's events."""
    sql = f"SELECT e.extra FROM {ASSET}_event e JOIN {ASSET} a ON a.id = e.{ASSET}_id WHERE uri = ?"
    return [parse_json(extra) for (extra,) in airflow.query(sql, asset)]


def wait_for_runs(airflow, dag, runs=1):
    """Wait until `runs` runs have ended, and return their states."""
    sql = "SELECT state FROM dag_run WHERE dag_id = ? AND end_date NOTNULL ORDER BY id"
    wait_for(lambda: len(airflow.query(sql, dag)) >= runs, 400, dag)
    return [state for (state,) in airflow.query(sql, dag)]


def states(airflow, dag, task):
    sql = "SELECT state FROM task_instance WHERE dag_id = ? AND task_id = ?"
    return [state for (state,) in airflow.query(f"{sql} ORDER BY run_id, map_index", dag, task)]


def xcoms(airflow, dag, task, key="return_value"):
    sql = "SELECT value FROM xcom WHERE dag_id = ? AND task_id = ? AND key = ?"
    rows = airflow.query(f"{sql} ORDER BY run_id, map_index", dag, task, key)
    return [parse_json(value) for (value,) in rows]


def rewrite_xcom(airflow, dag, key, value):
    text = json.dumps(value).encode() if AIRFLOW_2 else json.dumps(value)
    sql = "UPDATE xcom SET value = ? WHERE dag_id = ? AND key = ?"
    if RECORDS_BY_ATTEMPT:
        tries = "SELECT id FROM task_instance WHERE dag_id = ?"
        sql = f"UPDATE xcom_v2 SET value = ? WHERE task_instance_id IN ({tries}) AND key = ?"
    with closing(sqlite3.connect(airflow.home / "airflow.db", timeout=60)) as database, database:
        database.execute(sql, (text, dag, key))


def log(airflow, dag, task):
    files = airflow.home.glob(f"logs/dag_id={dag}/*/task_id={task}/**/*.log")
    return "".join(file.read_text() for file in files)
