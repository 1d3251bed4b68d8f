"""Preparing one series for a method: missing values, scale, season and dependence."""
