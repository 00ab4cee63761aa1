"""Trajectories for OVITO and ParaView."""
