"""Stage 4: match a run's findings with the ledger's entries. `matcher.py` runs the steps.

A *finding* is a change that this run's analysis found. An *entry* is a change in the ledger.

1. `pairing.py` decides which findings are entries seen again.
2. `status.py` adds the other findings as entries, and confirms or retracts entries. With the method
   "auto", `confirmation.py` holds back the changes that may yet vanish.
3. `matcher.py` links each newly confirmed entry to its incident and to the change that it undoes.
4. `matcher.py` gives the entries their alerts and retractions.
"""
