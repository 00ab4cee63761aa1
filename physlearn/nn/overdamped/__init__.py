"""Any overdamped system, from its energy and its dissipation written in torch."""

from physlearn.nn.overdamped.model import Overdamped
from physlearn.nn.overdamped.motion import Motion
from physlearn.nn.overdamped.protocol import OverdampedProtocol

__all__ = ["Motion", "Overdamped", "OverdampedProtocol"]
