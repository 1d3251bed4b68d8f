"""Stage 3: match a run's findings with the ledger's entries. `matcher.py` runs the steps.

A *finding* is a change that this run's analysis found. An *entry* is a change in the ledger.

1. `pairing.py` decides which findings are entries seen again.
2. `hindsight.py` drops new findings in old rows, where the last run found nothing.
3. `status.py` adds the other new findings as entries, and confirms or retracts entries.
4. `relations.py` links each newly confirmed entry to its incident and to the change that it undoes.
5. `matcher.py` gives the entries their alerts and retractions.
"""
