"""Running a method on every series of a frame.

The stages are panel.py, series.py, spans.py, scheduling.py and coverage.py, in that order.
"""
