"""The Polars interface: from a table to ordered groups of float arrays, and back to a table.

A call enters at functions.py. request.py then takes it through three folders in turn: `arguments/`
checks what was asked, `analysis/` runs the method, and `results/` builds what is returned.
"""
