"""Sparse solvers for the torch engine, one in each file. Start reading at `solver`."""
