"""Frequency sweeps, as rheometers and analysis programs export them."""
