"""Recurring analyses, and the ledger that records what they found. Start at `tracker.py`."""
