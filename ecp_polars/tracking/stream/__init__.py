"""`Tracker.append`: runs that are given only new rows, and take the older ones from the ledger.

1. `batch.py` checks the new rows, and gives them and the stored rows the same columns.
2. `merging.py` finds which of them are repeated, late or corrected.
3. `append.py` checks the rest against each group's stored fit, and analyses where that fails.

`progress.py` tells an operator which of its source's rows the ledger has not seen.
"""
