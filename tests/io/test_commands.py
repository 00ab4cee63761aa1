import argparse
import inspect
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from io_samples import assert_same, random_network

import physlearn as phys
from physlearn.cli import convert, file_arguments, generate
from physlearn.io import options


def test_every_keyword_of_load_has_its_flag():
    parser = argparse.ArgumentParser()
    file_arguments.add_file_arguments(parser)
    flags = vars(parser.parse_args(["a"])).keys() - {"file"}
    assert flags == inspect.signature(phys.load).parameters.keys() - {"path", "elements"}
    assert file_arguments.FORMATS == options.FORMATS
    assert file_arguments.WRITTEN_FORMATS == options.WRITTEN_FORMATS


def test_a_chain_of_conversions(capsys):
    graph = random_network().graph
    np.savetxt("n", graph.positions)
    np.savetxt("b", graph.bonds + 1)
    convert.main(["n", "a.lmp", "--bonds", "b", "--box", *map(repr, graph.box.ravel().tolist())])
    convert.main(["a.lmp", "a.json"])
    convert.main(["a.json", "n.dat", "--out-bonds", "b.dat"])
    convert.main(["n.dat", "last", "--bonds", "b.dat", "--to", "npz"])
    assert_same(phys.load("last"), phys.MaxwellNetwork(graph))
    assert "48 bonds" in capsys.readouterr().out


@pytest.mark.parametrize("existing", ["a.csv", "a.bonds.csv"])
def test_nothing_is_overwritten_unasked(existing):
    Path(existing).write_text("mine")
    with pytest.raises(phys.InputError, match="--overwrite"):
        generate.main(["chain", "a.csv"])
    assert Path(existing).read_text() == "mine"
    generate.main(["chain", "a.csv", "--overwrite"])
    assert phys.load("a.csv").graph.held.tolist() == [0, 15]


@pytest.mark.parametrize(
    ("words", "make"),
    [
        ("jammed --nodes 32 --coordination 5 --seed 3", lambda: phys.jammed_graph(32, 5, seed=3)),
        ("triangular --columns 4 --rows 3", lambda: phys.triangular_graph(4, 3)),
        ("fcc --cells 2 --open", lambda: phys.fcc_graph(2, periodic=False)),
        ("chain --dim 3 --periodic", lambda: phys.chain_graph(16, dim=3, periodic=True)),
    ],
)
def test_generate_matches_the_functions(words, make):
    generate.main([*words.split(), "a.npz", "--k", "2", "--gamma", "inf"])
    assert_same(phys.load("a.npz"), phys.MaxwellNetwork(make(), 2, np.inf))


def test_a_box_that_is_not_numbers():
    with pytest.raises(phys.InputError, match="--box 1 x is not a box"):
        convert.main(["a", "b.npz", "--box", "1", "x"])


def test_help_does_not_wait_for_torch():
    code = (
        "import sys, physlearn.cli.convert, physlearn.cli.generate; print('torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
