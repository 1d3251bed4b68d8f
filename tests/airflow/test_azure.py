"""Azure's URLs put a container where Airflow's put a connection."""

import json
from types import SimpleNamespace

import pytest
from airflow.providers.common.compat.sdk import AirflowFailException
from fsspec.implementations.memory import MemoryFileSystem

from ecp_polars.airflow import storage
from ecp_polars.airflow.operators import ChangePointOperator


class Account(MemoryFileSystem):
    """Replaces adlfs, since no Azure server can run in the tests."""

    service_client = SimpleNamespace(account_name="shop")

    @classmethod
    def _strip_protocol(cls, path):
        container, at, tail = path.removeprefix("abfss://").partition("@")
        return super()._strip_protocol(f"{container}/{tail.partition('/')[2]}" if at else container)


@pytest.fixture(autouse=True)
def opened(monkeypatch):
    """Record the URL and the connection of each store that is opened."""
    monkeypatch.setenv("AIRFLOW_CONN_AZURE", json.dumps({"conn_type": "adls"}))
    seen = set()

    def path(url, conn_id):
        seen.add((url, conn_id))
        return SimpleNamespace(fs=Account())

    monkeypatch.setattr(storage, "ObjectStoragePath", path)
    return seen


@pytest.mark.parametrize("account", ["shop.dfs.core.windows.net", "shop"])
def test_a_container_is_not_taken_for_a_connection(
    panel, settings, context, opened, account, tmp_path
):
    root = f"abfss://metrics@{account}/{tmp_path.name}"
    Account().pipe_file(f"{root}/panel.csv", panel.write_csv().encode())
    settings |= {"source": f"{root}/panel.csv", "ledger": f"{root}/ledger", "conn_id": "azure"}
    result = ChangePointOperator(**settings).execute(context())
    assert (result["new_changes"], result["changes"].startswith(root)) == (4, True)
    assert opened == {("abfss://metrics/", "azure")}


def test_a_url_may_still_name_a_connection(panel, settings, context, opened, tmp_path):
    path = f"metrics/{tmp_path.name}/panel.csv"
    Account().pipe_file(f"abfss://{path}", panel.write_csv().encode())
    task = ChangePointOperator(source=f"abfss://azure@{path}", conn_id="other", **settings)
    assert task.execute(context())["new_changes"] == 4
    assert opened == {(f"abfss://{path}", "azure")}


def test_a_connection_to_another_account_is_refused(settings, context):
    source = "abfss://metrics@other.dfs.core.windows.net/panel.csv"
    with pytest.raises(AirflowFailException, match="leads to the account 'shop'"):
        ChangePointOperator(source=source, conn_id="azure", **settings).execute(context())
