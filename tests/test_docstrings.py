"""The examples in the docstrings run."""

import doctest

import pytest
import torch
from interface import public

import physlearn as phys

DOCUMENTED = {name: value for _, name, value in public() if ">>>" in (value.__doc__ or "")}
DOCUMENTED["moved_to"] = phys.SpringNetwork.moved_to


@pytest.mark.filterwarnings("error::physlearn.PhyslearnWarning")
@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_example_runs(name):
    namespace = {"phys": phys, "torch": torch, "net": phys.SpringNetwork(phys.triangular_graph(4))}
    examples = doctest.DocTestParser().get_examples(DOCUMENTED[name].__doc__)
    assert examples
    for example in examples:
        exec(example.source, namespace)
