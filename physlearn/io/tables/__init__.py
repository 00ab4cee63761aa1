"""Delimited text: tables of any kind, networks as tables, and frequency sweeps."""
