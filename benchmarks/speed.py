"""`make bench`: time and memory. `ONLY="peers panels"` picks sections. Needs Linux."""

import warnings

from benchmarks import (
    speed_auto,
    speed_compare,
    speed_files,
    speed_ledger,
    speed_panels,
    speed_raw,
    speed_report,
    speed_series,
    speed_sql,
)
from benchmarks.measuring import run_sections
from ecp_polars._kernels import INSTRUCTION_SET

warnings.simplefilter("ignore")

if __name__ == "__main__":
    print(f"Kernels: {INSTRUCTION_SET}\n")
    run_sections(
        {
            "auto": speed_auto.beside_others,
            "auto-long": speed_auto.long_series,
            "auto-growth": speed_auto.growth,
            "peers": speed_series.against_peers,
            "kernels": speed_series.kernel_rates,
            "long": speed_series.long_series,
            "changes": speed_series.many_changes,
            "growth": speed_series.growth,
            "panels": speed_panels.panels,
            "serial": speed_panels.serial_shares,
            "batches": speed_panels.batches,
            "ledger": speed_ledger.ledgers,
            "unchanged": speed_ledger.unchanged_groups,
            "stream": speed_ledger.streams,
            "history": speed_ledger.long_histories,
            "databases": speed_sql.databases,
            "files": speed_files.files,
            "compare": speed_compare.gate,
            "raw": speed_raw.raw_rows,
            "report": speed_report.reports,
        }
    )
