"""Azure's URLs put a container where Airflow's put a connection."""

import json
from types import SimpleNamespace

import pytest
from airflow.providers.common.compat.sdk import AirflowFailException
from fsspec.implementations.memory import MemoryFileSystem

from ecp_polars.airflow import storage
from ecp_polars.airflow.operators import ChangePointOperator


class Account(MemoryFileSystem):
    """Stands for adlfs, which has no server that could run here."""

    service_client = SimpleNamespace(account_name="shop")

    @classmethod
    def _strip_protocol(cls, path):
        container, at, rest = path.removeprefix("abfss://").partition("@")
        return super()._strip_protocol(f"{container}/{rest.partition('/')[2]}" if at else container)


@pytest.fixture(autouse=True)
def opened(monkeypatch):
    """Lists the URL and the connection of each store that is opened."""
    monkeypatch.setenv("AIRFLOW_CONN_AZURE", json.dumps({"conn_type": "adls"}))
    seen = set()

    def path(url, conn_id):
        seen.add((url, conn_id))
        return SimpleNamespace(fs=Account())

    monkeypatch.setattr(storage, "ObjectStoragePath", path)
    return seen


@pytest.mark.parametrize("account", ["shop.dfs.core.windows.net", "shop"])
def test_a_container_is_no_connection(panel, settings, context, opened, account, tmp_path):
    root = f"abfss://metrics@{account}/{tmp_path.name}"
    Account().pipe_file(f"{root}/panel.csv", panel.write_csv().encode())
    settings |= {"source": f"{root}/panel.csv", "ledger": f"{root}/ledger", "conn_id": "azure"}
    result = ChangePointOperator(**settings).execute(context())
    assert (result["new_changes"], result["changes"].startswith(root)) == (4, True)
    assert opened == {("abfss://metrics/", "azure")}


def test_a_connection_in_the_url_still_is_one():
    assert storage.address("abfss://azure@metrics/t", "other") == ("abfss://metrics/t", "azure")


def test_a_connection_to_another_account_is_refused(settings, context):
    source = "abfss://metrics@other.dfs.core.windows.net/panel.csv"
    with pytest.raises(AirflowFailException, match="leads to the account 'shop'"):
        ChangePointOperator(source=source, conn_id="azure", **settings).execute(context())
