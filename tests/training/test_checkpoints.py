from functools import partial
from pathlib import Path

import pytest
import torch
from lightning.pytorch import Trainer
from training_samples import SQUEEZE, network

import physlearn as phys
from physlearn.optim import DirectedAging, EqProp
from physlearn.training import Aging, Learner, Supervised, Tracking

VERSION_1 = Path(__file__).parents[1] / "data" / "checkpoint_v1.ckpt"
LOCAL = {"duration": 2.0, "sources": 2, "targets": 1, "source_strain": 0.01, "steps": 4}


def train(learner, save=None, resume=None, **options):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_checkpointing": False}
    trainer = Trainer(accelerator="cpu", **quiet, **options)
    trainer.fit(learner, ckpt_path=resume, weights_only=True)
    if save:
        trainer.save_checkpoint(save)
    return learner


def aging():
    protocol = phys.Protocol(**SQUEEZE, waveform=phys.RampAndHold(0.8), steps=10)
    rule = partial(DirectedAging, bounds=(1e-3, None), skip_tolerance=0.05)
    return Learner(network(), Aging(protocol, 500, dose=0.3), rule)


def supervised():
    inputs = torch.linspace(-0.01, 0.01, 6, dtype=torch.float64).view(3, 2)
    data = torch.utils.data.TensorDataset(inputs, inputs[:, :1])
    graph = phys.Graph(
        **{name: getattr(network().graph, name) for name in ("positions", "bonds", "box")}
    )
    net = phys.MaxwellNetwork(graph, k_parallel=0.1)
    return Learner(
        net,
        Supervised(LOCAL, data, batch_size=2),
        lambda params: torch.optim.Adam(params, lr=0.1),
        parameters=["gamma", "k_parallel"],
        scheduler=partial(torch.optim.lr_scheduler.StepLR, step_size=3),
        bounds=(0.09, 2.0),
    )


@pytest.mark.parametrize(
    ("make", "early", "late"),
    [
        (aging, {"max_steps": 5}, {"max_epochs": -1}),
        (supervised, {"max_epochs": 2}, {"max_epochs": 4}),
    ],
)
def test_a_checkpoint_alone_is_enough_to_train_on(make, early, late, tmp_path):
    half = train(make(), save=tmp_path / "half.ckpt", **early)
    loaded = Learner.load_from_checkpoint(tmp_path / "half.ckpt")
    torch.testing.assert_close(loaded.state_dict(), half.state_dict(), rtol=0, atol=0)
    assert loaded.model.gamma.dtype == torch.float64
    assert (loaded.model.graph.vectors == half.model.graph.vectors).all()
    train(loaded, resume=tmp_path / "half.ckpt", **late)
    whole = train(make(), **late)
    assert half.progress < loaded.progress == whole.progress
    torch.testing.assert_close(loaded.state_dict(), whole.state_dict(), rtol=0, atol=0)


def test_a_version_1_checkpoint_still_loads_and_resumes():
    learner = Learner.load_from_checkpoint(VERSION_1)
    saved = torch.load(VERSION_1, weights_only=True)
    assert saved["physlearn"]["format_version"] == 1
    assert torch.equal(learner.model.gamma, saved["state_dict"]["model.gamma"])
    assert (learner.model.graph.bonds == network().graph.bonds).all()
    assert 0 < learner.progress == learner.history["step"][-1] < 500
    train(learner, resume=VERSION_1, max_epochs=-1)
    assert learner.progress == 500
    expected = train(aging(), max_epochs=-1).model.gamma
    torch.testing.assert_close(learner.model.gamma, expected, rtol=0.02, atol=0)


def test_a_task_that_holds_a_function_must_be_passed_again(tmp_path):
    task = Tracking(LOCAL, lambda time: 0.01 * time[:, None])
    first = train(Learner(network(), task, EqProp), save=tmp_path / "a.ckpt", max_epochs=1)
    bare = Learner.load_from_checkpoint(tmp_path / "a.ckpt")
    assert torch.equal(bare.model.gamma, first.model.gamma)
    with pytest.raises(phys.InputError, match="pass task="):
        train(bare, max_epochs=2)
    whole = Learner.load_from_checkpoint(tmp_path / "a.ckpt", task=task)
    assert train(whole, resume=tmp_path / "a.ckpt", max_epochs=2).progress == 2


def test_another_graph_is_refused():
    graph = network().graph
    other = phys.MaxwellNetwork(phys.Graph(2 * graph.positions, graph.bonds, 2 * graph.box))
    with pytest.raises(phys.InputError, match="other positions"):
        Learner.load_from_checkpoint(VERSION_1, model=other)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x["physlearn"].update(format_version=3), "Upgrade physlearn"),
        (lambda x: x.pop("physlearn"), "no physlearn checkpoint"),
        (lambda x: x.update(extra=Path("needs pickle")), "no physlearn checkpoint"),
        (
            lambda x: x["physlearn"]["learner"].update(task={"class_path": "builtins.dict"}),
            "is no model",
        ),
    ],
)
def test_a_foreign_checkpoint_is_refused(change, message, tmp_path):
    checkpoint = torch.load(VERSION_1, weights_only=True)
    change(checkpoint)
    torch.save(checkpoint, tmp_path / "a.ckpt")
    with pytest.raises(phys.InputError, match=message):
        Learner.load_from_checkpoint(tmp_path / "a.ckpt")


@pytest.mark.parametrize("share", [0, 0.5])
def test_a_truncated_checkpoint_is_refused(share, tmp_path):
    contents = VERSION_1.read_bytes()
    (tmp_path / "a.ckpt").write_bytes(contents[: int(share * len(contents))])
    with pytest.raises(phys.InputError, match="is damaged"):
        Learner.load_from_checkpoint(tmp_path / "a.ckpt")


def bounded(params):
    return phys.optim.keep_positive(torch.optim.Adam(params, lr=0.3), bounds=(0.5, 2.0))


def wrapped(params):
    optimizer = bounded(params)
    optimizer.step = partial(optimizer.step)
    return optimizer


@pytest.mark.parametrize(
    "make", [bounded, lambda params: phys.optim.keep_positive(torch.optim.Adam(params, lr=0.3))]
)
def test_an_optimiser_that_is_kept_positive_resumes_unaided(make, tmp_path):
    def new():
        return Learner(network(), Tracking(LOCAL, 0.01), make, positive=False)

    train(new(), save=(path := tmp_path / "a.ckpt"), max_epochs=1)
    train(Learner.load_from_checkpoint(path), resume=path, save=path, max_epochs=2)
    resumed = train(Learner.load_from_checkpoint(path), resume=path, max_epochs=5)
    assert torch.equal(resumed.model.gamma, train(new(), max_epochs=5).model.gamma)
    assert (resumed.model.gamma.max() == 2.0) == (make is bounded)


def hooked(params):
    optimizer = torch.optim.Adam(params, lr=0.3)
    optimizer.register_step_post_hook(lambda x, *_: x.param_groups[0].update(lr=0.01))
    return optimizer


@pytest.mark.parametrize("make", [hooked, wrapped, lambda params: EqProp(params[:1])])
def test_an_optimiser_that_its_class_cannot_remake_must_be_passed_again(make, tmp_path):
    def new():
        return Learner(network(), Tracking(LOCAL, 0.01), make, parameters=["gamma", "k"])

    train(new(), save=(path := tmp_path / "a.ckpt"), max_epochs=1)
    with pytest.raises(phys.InputError, match="pass optimizer="):
        train(Learner.load_from_checkpoint(path), resume=path, max_epochs=4)
    resumed = train(Learner.load_from_checkpoint(path, optimizer=make), resume=path, max_epochs=4)
    assert torch.equal(resumed.model.gamma, train(new(), max_epochs=4).model.gamma)


@pytest.mark.parametrize(
    "kind", [EqProp, phys.optim.CoupledLearning, phys.optim.Backprop, torch.optim.AdamW]
)
def test_a_function_that_only_calls_a_class_is_saved_as_that_class(kind, tmp_path):
    learner = Learner(network(), Tracking(LOCAL, 0.01), lambda p: kind([{"params": p, "lr": 0.03}]))
    train(learner, save=tmp_path / "a.ckpt", max_epochs=1)
    optimizer = Learner.load_from_checkpoint(tmp_path / "a.ckpt").configure_optimizers()
    assert (type(optimizer), optimizer.param_groups[0]["lr"]) == (kind, 0.03)


def test_a_frozen_parameter_stays_frozen(tmp_path):
    learner = Learner(network(), Tracking(LOCAL, 0.01), EqProp, parameters=["k", "gamma"])
    learner.model.k.requires_grad_(False)
    train(learner, save=(path := tmp_path / "a.ckpt"), max_epochs=1)
    resumed = train(Learner.load_from_checkpoint(path), resume=path, max_epochs=2)
    assert torch.equal(resumed.model.k, network().k)


def test_without_strict_a_model_takes_the_tensors_that_it_shares():
    saved = Learner.load_from_checkpoint(VERSION_1, strict=False)
    assert saved.progress > 0
    solid = phys.MaxwellNetwork(network().graph, k_parallel=0.1)
    with pytest.raises(phys.InputError, match=r"model\.k_parallel.*strict=False"):
        Learner.load_from_checkpoint(VERSION_1, model=solid)
    with pytest.warns(phys.PhyslearnWarning, match="k_parallel"):
        loaded = Learner.load_from_checkpoint(VERSION_1, model=solid, strict=False)
    assert torch.equal(solid.gamma, saved.model.gamma)
    assert (solid.k_parallel == 0.1).all()
    assert (loaded.progress, loaded.history.rows) == (0, [])
