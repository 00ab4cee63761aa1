"""A model as a layer of a neural network."""

from physlearn.nn.layer.module import Layer

__all__ = ["Layer"]
