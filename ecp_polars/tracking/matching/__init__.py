"""Stage 3, match with the ledger. `revision.py` runs it."""
