"""Orderings, factorisations and every sparse solver, with the small blocks beneath them."""
