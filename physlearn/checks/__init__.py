"""Checks of users' arguments, the stated limits, and the guard on derivatives."""
