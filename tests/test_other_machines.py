"""Machines unlike ours: other encodings, no writable cache, and no optional packages."""

import ast
import errno
import io
import os
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from numba.core import caching as numba_caching

import physlearn as phys
from physlearn import caching
from physlearn.cli import COMMANDS, main
from physlearn.cli.encoding import spell_what_cannot_be_encoded

PACKAGE = Path(phys.__file__).parent
UNIX_ONLY = {"fcntl", "grp", "pty", "pwd", "resource", "termios", "tty"}


def pipe(monkeypatch, encoding):
    """Makes stdout a pipe with this encoding. Returns a function that reads it."""
    stream = io.TextIOWrapper(io.BytesIO(), encoding, newline="\n", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    return lambda: stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
@pytest.mark.parametrize("command", COMMANDS)
def test_help_prints_in_any_encoding(command, encoding, monkeypatch):
    read = pipe(monkeypatch, encoding)
    with pytest.raises(SystemExit) as stop:
        main([command, "--help"])
    assert stop.value.code == 0
    assert f"physlearn {command}" in read()
    assert "\\u" not in read()


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("utf-8", "ν = −0.7 ± 0.1, ΔG″ é 網"),
        ("cp1252", "nu = -0.7 ± 0.1, DeltaG'' é \\u7db2"),
        ("ascii", "nu = -0.7 +/- 0.1, DeltaG'' \\xe9 \\u7db2"),
    ],
)
def test_only_what_the_encoding_lacks_is_spelled_out(encoding, expected, monkeypatch):
    read = pipe(monkeypatch, encoding)
    spell_what_cannot_be_encoded()
    print("ν = −0.7 ± 0.1, ΔG″ é 網", end="")
    assert read() == expected


def test_a_printed_config_reads_back_in_any_encoding(monkeypatch, tmp_path):
    from physlearn.training import load_config

    changed = ["--trainer.default_root_dir", "γ é 網"]
    configs = []
    for encoding in ("utf-8", "cp1252"):
        read = pipe(monkeypatch, encoding)
        main(["fit", "--config", "auxetic", *changed, "--print_config"])
        (tmp_path / "printed.yaml").write_text(read(), encoding=encoding)
        configs.append(load_config(tmp_path / "printed.yaml"))
    assert configs[0] == configs[1]


def nodes_of_the_package(kind):
    for path in sorted(PACKAGE.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, kind):
                yield f"{path.relative_to(PACKAGE)}:{node.lineno}", node


def test_text_files_never_take_the_machines_encoding():
    for place, call in nodes_of_the_package(ast.Call):
        name = getattr(call.func, "attr", None) or getattr(call.func, "id", None)
        modes = [x.value for x in call.args if isinstance(x, ast.Constant)]
        opens_text = name == "open" and {"r", "w", "a", "x"} & set(modes)
        if opens_text or name in ("read_text", "write_text"):
            assert "utf-8" in modes or "encoding" in [x.arg for x in call.keywords], place


def test_no_module_that_windows_lacks_is_imported():
    for place, node in nodes_of_the_package(ast.Import | ast.ImportFrom):
        names = [node.module] if isinstance(node, ast.ImportFrom) else [x.name for x in node.names]
        assert not UNIX_ONLY.intersection(names), place


def test_numbas_own_cache_is_never_asked_for():
    for place, keyword in nodes_of_the_package(ast.keyword):
        assert ast.unparse(keyword) != "cache=True", f"{place} must use cached_njit"


def double(x):
    return 2 * x


@pytest.fixture
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    caching._warn_once.cache_clear()
    return tmp_path


def test_compiled_code_is_kept_where_it_can_be(cache_folder):
    first, second = caching.cached_njit()(double), caching.cached_njit()(double)
    with warnings.catch_warnings(action="error"):
        assert first(2) == second(2) == 4
    assert list(cache_folder.rglob("*.nbc"))
    assert (len(first.stats.cache_hits), len(second.stats.cache_hits)) == (0, 1)


def test_a_full_disk_costs_only_the_cache(cache_folder, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr(numba_caching.IndexDataCacheFile, "save", fail)
    compiled = caching.cached_njit()(double)
    with pytest.warns(phys.PhyslearnWarning, match="No space left.*NUMBA_CACHE_DIR"):
        assert compiled(2) == 4
    with warnings.catch_warnings(action="error"):
        assert compiled(0.25) == 0.5


def test_a_network_runs_with_no_writable_cache_and_no_optional_package(tmp_path):
    (tmp_path / "file").touch()
    code = (
        "import sys; sys.modules.update(cvxopt=None, nvmath=None, pymetis=None); "
        "import physlearn as phys, physlearn.engines.compiled, physlearn.measure; "
        "net = phys.MaxwellNetwork(phys.triangular_graph(4), gamma=float('inf'), engine='torch'); "
        "out = net(phys.Protocol(1.0, box_strain={'xx': 1e-6}, free=['yy'], steps=1)); "
        "print(-1e6 * out.box_strain[-1, 1, 1].item(), phys.poisson_ratio(net, rate=1.0))"
    )
    # Numba may look in one place only, and no folder can be made there, even by root.
    variables = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache"),
    }
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert list(map(float, done.stdout.split())) == pytest.approx([1 / 3, 1 / 3], abs=1e-2)
    assert done.stderr.count("no cache folder is writable") == 1
