"""Timings (`make bench`) and simulation studies (`make study`)."""
