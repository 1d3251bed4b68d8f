"""The released options that travel as `**options`, with their defaults and their choices."""

BOTH_METHODS = {
    "alpha": 1.0,
    "min_size": 30,
    "sig_level": 0.05,
    "permutations": 199,
    "eps": None,
    "half": 1000,
    "seed": 0,
    "missing": "skip",
    "dependence": None,
    "season": None,
    "scale": None,
    "search": "auto",
    "threads": None,
    "progress": None,
}
METHODS = {
    "divisive": BOTH_METHODS | {"k": None},
    "agglo": BOTH_METHODS
    | {"member": None, "block_size": None, "penalty": None, "cyclic": True, "rule": "auto"},
}
PANEL = {"by": None, "order_by": None, "every": None, "period": None, "fdr": None}
TRACKER = {
    "lookback": None,
    "tolerance": None,
    "support": None,
    "min_effect": 0.0,
    "min_percent": 0.0,
    "direction": "both",
}
READER = {
    "input_format": None,
    "encoding": None,
    "separator": None,
    "decimal": None,
    "date_order": None,
    "date_format": None,
    "null_values": (),
    "header_row": None,
    "sheet": None,
}
CHOICES = {
    "missing": ["skip", "raise", "interpolate"],
    "dependence": ["auto"],
    "scale": ["robust", "standard"],
    "search": ["auto", "exact", "fast"],
    "penalty": ["none", "count", "mean_length"],
    "rule": ["auto", "published", "tested"],
    "direction": ["up", "down", "both"],
}
