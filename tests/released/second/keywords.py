"""The options that the second release added, with their defaults."""

from tests.released.keywords import BOTH_METHODS

AUTO = BOTH_METHODS | {"min_size": 3, "dependence": "auto", "effect_floor": 0.5}
PANEL = {"on_error": "raise"}
FILTERS = {"min_effect": 0.0, "min_percent": 0.0, "direction": "both"}
TABLE = FILTERS | {"separately": False, "keep": None, "last": None}
TRACKER = {"max_age": None, "stale_after": None}
