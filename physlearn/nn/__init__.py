"""Materials as torch modules, the protocols that drive them, and what they do in response."""

from physlearn.elements.element import Element
from physlearn.elements.hinges import Hinges
from physlearn.elements.rectifiers import Rectifiers
from physlearn.nn.beads import BeadNetwork
from physlearn.nn.circuit import RCNetwork
from physlearn.nn.flow import FlowNetwork
from physlearn.nn.layer import Layer
from physlearn.nn.maxwell import MaxwellNetwork
from physlearn.nn.model import Loading, Model, Run
from physlearn.nn.overdamped import Motion, Overdamped, OverdampedProtocol
from physlearn.nn.protocol import Protocol
from physlearn.nn.sites import Node
from physlearn.nn.springs import SpringNetwork
from physlearn.nn.state import State
from physlearn.nn.trajectory import Trajectory
from physlearn.nn.waveforms import Oscillation, Ramp, RampAndHold, Samples, Step, Waveform

__all__ = [
    "BeadNetwork",
    "Element",
    "FlowNetwork",
    "Hinges",
    "Layer",
    "Loading",
    "MaxwellNetwork",
    "Model",
    "Motion",
    "Node",
    "Oscillation",
    "Overdamped",
    "OverdampedProtocol",
    "Protocol",
    "RCNetwork",
    "Ramp",
    "RampAndHold",
    "Rectifiers",
    "Run",
    "Samples",
    "SpringNetwork",
    "State",
    "Step",
    "Trajectory",
    "Waveform",
]
