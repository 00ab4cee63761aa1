"""Designs that can be built: a 2D network as a part to cut, and a flow network as a circuit."""
