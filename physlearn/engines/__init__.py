"""Time integration of networks and its adjoint. Start reading at `contract`."""
