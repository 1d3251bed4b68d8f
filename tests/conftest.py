import os
import shutil
import sys
import tempfile
import uuid
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import ecp_polars as ecp
from scripts.processes import free_port, running
from tests.faulty_store import proxy_of

# Importing Airflow writes to its home, and must not find the settings of a real installation.
AIRFLOW_HOME = tempfile.TemporaryDirectory()
for name in [name for name in os.environ if name.startswith("AIRFLOW")]:
    del os.environ[name]
os.environ |= {"AIRFLOW_HOME": AIRFLOW_HOME.name, "DO_NOT_TRACK": "1"}

FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking"
FLAGS += " disable-component-update disable-sync window-size=1100,1200"

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture
def step():
    """200 rows with an unmistakable change at row 100, in noise that gives no false alarm."""
    return np.random.default_rng(1).normal(size=200) + np.repeat([0, 10], 100)


@pytest.fixture(scope="session")
def panel():
    return ecp.datasets.demo_panel()


@pytest.fixture(scope="session")
def s3_endpoint(tmp_path_factory):
    port, log = free_port(), tmp_path_factory.mktemp("s3") / "log"
    with running([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port], log, port):
        yield f"http://127.0.0.1:{port}"


@pytest.fixture
def s3(s3_endpoint, monkeypatch):
    """An empty bucket on a local server that speaks S3."""
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ENDPOINT_URL_STS", s3_endpoint)  # or a role would be asked of AWS
    options = {"key": "test", "secret": "not-for-logs", "endpoint_url": s3_endpoint}
    filesystem, bucket = pytest.importorskip("s3fs").S3FileSystem(**options), uuid.uuid4().hex
    filesystem.mkdir(bucket)
    return SimpleNamespace(url=f"s3://{bucket}", filesystem=filesystem, options=options)


@pytest.fixture
def faulty_s3(s3, s3_endpoint, monkeypatch):
    """That bucket behind a proxy, whose `rule` decides how each request is answered."""
    monkeypatch.setattr(type(s3.filesystem), "retries", 1)
    with proxy_of(s3_endpoint) as proxy:
        once = {"retries": {"total_max_attempts": 1}}
        proxy.options = s3.options | {"endpoint_url": proxy.url, "config_kwargs": once}
        proxy.options["skip_instance_cache"] = True  # or writers would share what they have listed
        yield proxy


@pytest.fixture(scope="module")
def browser():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("needs chromium and chromedriver on PATH")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in FLAGS.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver
