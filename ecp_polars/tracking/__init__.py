"""Recurring analyses, and the ledger that remembers what they found."""
