"""`make study`: how often the answers are right. `ONLY="paper fdr"` picks sections."""

import warnings

from benchmarks import (
    study_ablation,
    study_auto,
    study_compare,
    study_descriptions,
    study_encodings,
    study_labelled,
    study_paper,
    study_rates,
    study_raw,
    study_real,
    study_replays,
    study_tracker,
    study_upgrade,
)
from benchmarks.measuring import run_sections

warnings.simplefilter("ignore")

if __name__ == "__main__":
    run_sections(
        {
            "labelled": study_labelled.labelled_series,
            "auto": study_auto.scenarios,
            "calibration": study_auto.calibration,
            "ablation": study_ablation.ablation,
            "paper": study_paper.tables,
            "alarms": study_rates.false_alarms,
            "power": study_rates.power,
            "real": study_real.real_series,
            "fdr": study_rates.false_discoveries,
            "kinds": study_rates.kinds,
            "descriptions": study_descriptions.descriptions,
            "fast": study_rates.fast_search,
            "delays": study_tracker.delays,
            "years": study_tracker.quiet_years,
            "unsettled": study_tracker.unsettled_rows,
            "replays": study_replays.real_series,
            "upgrade": study_upgrade.upgrade,
            "encodings": study_encodings.encodings,
            "compare": study_compare.calibration,
            "holidays": study_compare.on_holidays,
            "gates": study_compare.gates,
            "raw-alarms": study_raw.alarms,
            "raw-kinds": study_raw.kinds,
            "raw-slices": study_raw.slices,
            "raw-tracker": study_raw.tracked,
            "flights": study_raw.real_flights,
        }
    )
