"""Start Airflow on loopback with SQLite, and show the example DAGs finding changes.

They use `method="auto"`, which needs no tuning for each series.

`airflow standalone` is not used, since its log servers listen on every interface.
"""

import json
import os
import secrets
import sqlite3
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from scripts.processes import free_port, running, wait_for

DAGS = Path(__file__).parents[1] / "dags"
SERIES = tuple(map(int, version("apache-airflow").split(".")[:2]))
AIRFLOW_2, RECORDS_BY_ATTEMPT = SERIES < (3, 0), SERIES >= (3, 4)
# These views give the tables of Airflow 3.4 their older names and columns, for one connection.
OLDER_TABLES = """
CREATE TEMP VIEW task_instance AS
    SELECT *, region_index AS map_index FROM main.task_instance WHERE working_set;
CREATE TEMP VIEW xcom AS
    SELECT x.*, dag_id, run_id, task_id, map_index
    FROM xcom_v2 x JOIN task_instance t ON t.id = x.task_instance_id;
"""


class LocalAirflow:
    """An Airflow installation in the folder `home`. `settings` are SECTION__OPTION=value."""

    def __init__(self, home: Path, dags: Path = DAGS, **settings: object) -> None:
        self.home, self.port = home, free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        settings = {
            "CORE__DAGS_FOLDER": dags,
            "CORE__LOAD_EXAMPLES": False,
            "CORE__DAGS_ARE_PAUSED_AT_CREATION": False,
            "CORE__PARALLELISM": 2,
            "CORE__HOSTNAME_CALLABLE": "socket.gethostname",
            "CORE__EXECUTION_API_SERVER_URL": f"{self.url}/execution/",
            "CORE__DAGBAG_IMPORT_TIMEOUT": 120,
            "API__HOST": "127.0.0.1",
            "API__PORT": self.port,
            "API__BASE_URL": self.url,
            "API_AUTH__JWT_SECRET": secrets.token_hex(64),
            "DAG_PROCESSOR__MIN_FILE_PROCESS_INTERVAL": 600,
        } | settings
        if AIRFLOW_2:
            settings = {
                "CORE__EXECUTOR": "LocalExecutor",
                "DATABASE__SQL_ALCHEMY_CONN": f"sqlite:///{home}/airflow.db?timeout=60",
                "SCHEDULER__MIN_FILE_PROCESS_INTERVAL": 600,
                "SCHEDULER__SCHEDULE_AFTER_TASK_EXECUTION": False,  # It needs row locks.
                "WEBSERVER__WEB_SERVER_HOST": "127.0.0.1",
                "WEBSERVER__WEB_SERVER_PORT": self.port,
                "WEBSERVER__BASE_URL": self.url,
                "WEBSERVER__WORKERS": 1,
            } | settings
        # Inherited AIRFLOW variables could point at the database of a real installation.
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith("AIRFLOW")}
        self.environment |= {f"AIRFLOW__{name}": str(value) for name, value in settings.items()}
        self.environment |= {
            "AIRFLOW_HOME": str(home),
            "ECP_POLARS_DEMO": str(home / "data"),
            "DO_NOT_TRACK": "1",
            # Airflow 2 would otherwise run one task at a time on SQLite.
            "_AIRFLOW__SKIP_DATABASE_EXECUTOR_COMPATIBILITY_CHECK": "1",
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        }

    def run(self, *arguments: str) -> str:
        """Run an Airflow command, and return its output."""
        command = [sys.executable, "-m", "airflow", *arguments]
        done = subprocess.run(command, env=self.environment, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stdout + done.stderr)
        return done.stdout

    def start(self, name: str, *arguments: object, port: int | None = None) -> Any:
        """Return a context in which an Airflow component runs."""
        command = [sys.executable, "-m", "airflow", *arguments]
        return running(command, self.home / f"{name}.log", port, env=self.environment)

    @contextmanager
    def serving(self) -> Iterator[None]:
        """Run Airflow's web or API server, the DAG processor and the scheduler."""
        self.run("db", "migrate")
        # An asset triggers a DAG only if it is updated after Airflow has parsed that DAG.
        self.run("dags", "reserialize")
        with ExitStack() as stack:
            if not AIRFLOW_2:
                stack.enter_context(self.start("processor", "dag-processor"))
            server = "webserver" if AIRFLOW_2 else "api-server"
            stack.enter_context(self.start("server", server, port=self.port))
            stack.enter_context(self.start("scheduler", "scheduler", "--skip-serve-logs"))
            yield

    def query(self, sql: str, *parameters: object) -> list[Any]:
        """Read Airflow's database."""
        with closing(sqlite3.connect(self.home / "airflow.db", timeout=60)) as database:
            if RECORDS_BY_ATTEMPT:
                database.executescript(OLDER_TABLES)
            return database.execute(sql, parameters).fetchall()

    def login(self) -> tuple[str, str]:
        """Return the name and the password of an administrator."""
        if not AIRFLOW_2:
            passwords = self.home / "simple_auth_manager_passwords.json.generated"
            return "admin", json.loads(passwords.read_text())["admin"]
        password, names = secrets.token_hex(8), ["-u", "admin", "-f", "Demo", "-l", "Admin"]
        self.run("users", "create", *names, "-r", "Admin", "-e", "admin@localhost", "-p", password)
        return "admin", password

    def trigger(self, dag: str) -> None:
        """Start a run by hand, once Airflow has parsed the DAG."""
        wait_for(lambda: self.query("SELECT 1 FROM serialized_dag WHERE dag_id = ?", dag), 200, dag)
        self.run("dags", "trigger", dag)

    def result(self, dag: str, run: int = 1) -> dict[str, Any]:
        """Wait for a DAG's `run`-th run to succeed, and return the XCom of its task `detect`."""
        ended = (
            "SELECT run_id, state FROM dag_run WHERE dag_id = ? AND end_date NOTNULL ORDER BY id"
        )
        [(run_id, state)] = wait_for(lambda: self.query(ended, dag)[run - 1 : run], 400, dag)
        if state != "success":
            logs = self.home.glob(f"logs/dag_id={dag}/**/*.log")
            raise RuntimeError(f"{dag} {state}:\n" + "\n".join(log.read_text() for log in logs))
        [(value,)] = self.query(
            "SELECT value FROM xcom WHERE dag_id = ? AND run_id = ? AND task_id = 'detect' "
            "AND key = 'return_value'",
            *(dag, run_id),
        )
        return dict(json.loads(value))


def main() -> None:
    airflow = LocalAirflow(Path(tempfile.mkdtemp(prefix="ecp-airflow-")))
    print(
        f"Starting Airflow in {airflow.home}. The first results take a minute or two.", flush=True
    )
    with airflow.serving():
        for dag in ("ecp_daily_panel", "ecp_asset_gate"):
            result = airflow.result(dag)
            print(f"\n{dag} found, with method='auto':\n{result['summary']}")
            print(f"Report: {result['report']}", flush=True)
        if sys.stdin.isatty():
            name, password = airflow.login()
            input(f"\nAirflow is at {airflow.url}, for {name} with {password}. Enter stops it. ")


if __name__ == "__main__":
    main()
