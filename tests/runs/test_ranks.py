"""Two gloo ranks on loopback, against one process."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from training_samples import aging, last_state, regression, start

from physlearn.cli import main
from physlearn.runs.config import to_yaml
from physlearn.training import Result, fit

pytestmark = pytest.mark.usefixtures("no_figures")

SABOTEUR = {"trainer__callbacks+": "training_samples.Saboteur"}
LOOPBACK = {
    "MASTER_ADDR": "127.0.0.1",
    "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo",
}
# Error control picks the steps of each rank's own share, which would differ by more than rounding.
SAME_STEPS = {"task__protocol__rtol": None}
# Mini-batches by each kind of optimiser, and then tasks that have no data to share.
STAGES = regression(
    stages=[
        {},
        {"optimizer": {"class_path": "torch.optim.Adam", "lr": 0.05}},
        {"optimizer": {"class_path": "LBFGS", "max_iter": 2, "lr": 0.1, "bounds": [0.1, 10]}},
        {"optimizer": "Backprop", "task": {"class_path": "PoissonRatio", "value": 0.2}},
        {"optimizer": "DirectedAging", "task": aging(task__cycles=5)["task"]},
    ],
    trainer__max_epochs=2,
    **SAME_STEPS,
    **SABOTEUR,
)
ENSEMBLE = regression(ensemble=3, trainer__max_epochs=2, **SABOTEUR)


def torchrun(rank):
    names = {"RANK": rank, "LOCAL_RANK": rank, "GROUP_RANK": 0, "TORCHELASTIC_RUN_ID": "test"}
    return names | {"WORLD_SIZE": 2, "LOCAL_WORLD_SIZE": 2}


def two_slurm_nodes(rank):
    names = {"PROCID": rank, "NODEID": rank, "LOCALID": 0, "NTASKS": 2, "NTASKS_PER_NODE": 1}
    names |= {"NNODES": 2, "STEP_NUM_TASKS": 2, "JOB_ID": 1, "JOB_NAME": "test"}
    return {f"SLURM_{name}": value for name, value in names.items()}


def command(config, folder):
    (folder / "config.yaml").write_text(to_yaml(config))
    return [
        "fit",
        "--config",
        str(folder / "config.yaml"),
        "--out",
        str(folder / "out"),
        "--resume",
    ]


def on_two_ranks(argv, launcher=torchrun, **variables):
    """The exit codes of two processes that have the environment which `launcher` would give."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        variables |= LOOPBACK | {"MASTER_PORT": probe.getsockname()[1]}

    def rank_main(rank):
        os.environ.update({name: str(x) for name, x in (launcher(rank) | variables).items()})
        main(argv)

    processes = [start(rank_main, rank) for rank in range(2)]
    try:
        for process in processes:
            process.join(180)
        return [process.exitcode for process in processes]
    finally:
        for process in processes:
            process.kill()


def test_two_ranks_end_where_one_process_does_even_if_stopped(tmp_path, capfd):
    alone, argv = fit(STAGES, tmp_path / "alone", progress=False), command(STAGES, tmp_path)
    assert on_two_ranks(argv, SABOTAGE="SIGTERM 1 1") == [143, 143]
    assert on_two_ranks(argv) == [0, 0]
    output = capfd.readouterr()
    assert output.out.count("TensorBoard:") == 1
    assert "Traceback" not in output.err
    assert "warning" not in output.err.lower()
    for stage, expected in zip(Result(tmp_path / "out").stages, alone.stages, strict=True):
        torch.testing.assert_close(
            last_state(stage.folder), last_state(expected.folder), rtol=1e-8, atol=0
        )
        for name in expected.history.keys() - {"seconds"}:
            np.testing.assert_allclose(stage.history[name], expected.history[name], rtol=1e-7)


def test_two_machines_give_the_same_members(tmp_path):
    alone = fit(ENSEMBLE, tmp_path / "alone", workers=1, progress=False)
    argv = [*command(ENSEMBLE, tmp_path), "--trainer.num_nodes", "2"]
    assert on_two_ranks(argv, two_slurm_nodes) == [0, 0]
    for member, expected in zip(Result(tmp_path / "out").members, alone.members, strict=True):
        assert torch.equal(member.load_model().gamma, expected.load_model().gamma)
        assert list(member.folder.glob("tensorboard/events*"))


@pytest.mark.parametrize(("config", "rank"), [(STAGES, 0), (STAGES, 1), (ENSEMBLE, 1)])
def test_a_rank_that_fails_ends_the_job_with_its_error(config, rank, tmp_path, capfd):
    assert on_two_ranks(command(config, tmp_path), SABOTAGE=f"fail 2 {rank}") == [1, 1]
    message = capfd.readouterr().err
    assert "The sabotaged solve failed" in message
    assert "Traceback" not in message


def test_trainer_devices_launches_the_ranks_itself(tmp_path):
    config = regression(trainer__max_epochs=2, **SAME_STEPS)
    alone = fit(config, tmp_path / "alone", progress=False)
    (tmp_path / "small.yaml").write_text(to_yaml(config))
    argv = [sys.executable, "-m", "physlearn", "fit", "-c", "small.yaml", "--trainer.devices", "2"]
    variables = os.environ | LOOPBACK | {"PYTHONPATH": str(Path(__file__).parents[1])}
    done = subprocess.run(
        argv, cwd=tmp_path, env=variables, capture_output=True, text=True, timeout=400
    )
    assert done.returncode == 0, done.stderr
    assert [folder.name for folder in (tmp_path / "runs").iterdir()] == ["small"]
    assert all(line.startswith("Training") for line in done.stderr.splitlines() if line)
    ours, expected = last_state(tmp_path / "runs" / "small"), last_state(alone.folder)
    torch.testing.assert_close(ours, expected, rtol=1e-8, atol=0)


@pytest.mark.cuda
@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs an NVIDIA GPU")
def test_a_gpu_ends_where_the_cpu_does(tmp_path):
    cpu = fit(STAGES, tmp_path / "cpu")
    gpu = fit(STAGES, tmp_path / "gpu", overrides={"trainer.accelerator": "gpu"})
    torch.testing.assert_close(gpu.load_model().gamma, cpu.load_model().gamma, rtol=1e-2, atol=0)
