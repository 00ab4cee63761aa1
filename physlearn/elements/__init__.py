"""The kinds of element that networks are made of."""
