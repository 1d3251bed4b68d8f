"""What version 0.1.0 released. These tests let it grow, and fail if any of it goes or changes.

They take only public routes, so they pass against that version as well.
"""
