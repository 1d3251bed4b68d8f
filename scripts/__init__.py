"""Helpers for the Makefile and the tests."""
