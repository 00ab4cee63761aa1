import csv

import pytest
from training_samples import NETWORK

from physlearn.cli import main
from physlearn.training import Result


def test_every_rule_starts_alike_and_reversed_follows_autograd(tmp_path, capsys):
    small = ["--model", str(NETWORK), "--trainer.max_epochs", "10", "--workers", "1"]
    linear = ["--task.protocol.source_strain", "1e-4", "--task.desired", "1e-4"]
    main(["compare", "--config", "allostery", "--out", str(tmp_path), *small, *linear])
    with (tmp_path / "comparison.csv").open() as file:
        rows = {row.pop("rule"): row for row in csv.DictReader(file)}
    members, out = Result(tmp_path).members, capsys.readouterr().out
    assert len(rows) == 6
    assert all(rule in out for rule in rows)
    assert len({member.history["val_error"][0] for member in members}) == 1
    assert len({member.history["val_error"][-1] for member in members}) == 6
    assert float(rows["autograd"]["last_cosine"]) == pytest.approx(1.0)
    assert float(rows["reversed"]["last_cosine"]) > 0.999
    best = [float(rows[rule]["best_error"]) for rule in ("reversed", "autograd")]
    assert best[0] == pytest.approx(best[1], rel=1e-3)
    assert len(list(tmp_path.glob("*/tensorboard/events*"))) == 6
    assert (tmp_path / "figure.png").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--config", "auxetic"], "need targets with a goal"),
        (["--config", "allostery", "--rules", "hebb"], "no rule 'hebb'"),
        (["--config", "allostery", "--sweep.seed", "[1, 2]"], "no sweep"),
        (["--config", "allostery", "--sweep.rule", "{mine: {optimizer.lr: 1}}"], "no sweep"),
        (["--config", "allostery", "--optimizer", "[1]"], "optimizer has no class_path"),
        (["--config", "allostery", "--trainer", "5"], "trainer is 5"),
    ],
)
def test_what_cannot_be_compared_is_refused(words, message, tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["compare", *words, "--out", str(tmp_path)])
    assert message in capsys.readouterr().err
