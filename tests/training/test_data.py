"""Where the data of classification and regression come from, and how they are split."""

import sys
from importlib.util import find_spec

import numpy as np
import pytest
import torch
from torch.utils.data import Dataset, IterableDataset

import physlearn as phys
from physlearn.training import Classification, Regression

pytestmark = pytest.mark.filterwarnings("error::physlearn.PhyslearnWarning")

NUMBERED = np.arange(100.0), np.repeat(["c", "a", "b"], [60, 28, 12])


def sets(task):
    return task.training_set(), task.validation_set(), task.test_set()


def numbers(examples):
    return {int(features[0]) for features, _ in examples}


def test_the_three_sets_share_out_the_samples_and_each_class():
    task = Classification(NUMBERED)
    assert task.classes == ["a", "b", "c"]
    assert sorted(n for part in sets(task) for n in numbers(part)) == list(range(100))
    assert np.bincount(task.test_set().own_targets).tolist() == [7, 3, 15]
    assert np.bincount(task.validation_set().own_targets).tolist() == [4, 2, 9]
    for features, label in task.training_set():
        assert task.classes[label] == NUMBERED[1][int(features)]


def test_no_seed_validates_on_the_test_samples_of_another():
    first, second, other = (
        Classification(NUMBERED, **x) for x in ({}, {"seed": 1}, {"test_seed": 1})
    )
    assert numbers(first.test_set()) == numbers(second.test_set()) != numbers(other.test_set())
    assert numbers(first.validation_set()) != numbers(second.validation_set())


def test_sets_can_be_given_or_left_out():
    task = Regression(([1, 2, 3], [2, 4, 6]), validation=0, test=([7], [14]))
    assert [numbers(part) for part in sets(task)] == [{1, 2, 3}, {1, 2, 3}, {7}]
    assert Classification(NUMBERED, test=0).test_set() is None


class Images(Dataset):
    def __init__(self):
        self.brightness = 0

    def __len__(self):
        return 20

    def __getitem__(self, index):
        return torch.full((2, 2), index + self.brightness, dtype=torch.uint8), 5 + index % 2


def test_a_dataset_is_read_anew_each_time():
    task = Classification(images := Images())
    before, label = task.training_set()[0]
    images.brightness = 3
    assert task.classes == [5, 6]
    assert label == before[0, 0] % 2
    assert torch.equal(task.training_set()[0][0], before + 3)


@pytest.fixture
def table(tmp_path):
    rows = [f"s{n};{n},5;{['none', 'soft'][n % 2]};{2 * n}" for n in range(12)]
    (path := tmp_path / "gels.csv").write_text("\n".join(["name;width;kind;load", *rows]))
    return path


@pytest.mark.parametrize("read", [str, lambda path: path, phys.io.read_table])
def test_a_table_gives_the_columns_that_are_named(table, read):
    task = Classification(read(table), target="kind", features=["Width", 3])
    assert task.classes == ["none", "soft"]
    for (width, load), label in task.training_set():
        assert (load, label) == (2 * (width - 0.5), (width - 0.5) % 2)
    features, target = Regression(read(table), features="width").test_set()[0]
    assert target.tolist() == [2 * (features.item() - 0.5)]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"target": "kind"}, "'s0' in column 1"),
        ({"target": "colour"}, "not one column"),
        ({"target": 4}, "not one column"),
        ({"target": "kind", "features": ["kind", "load"]}, "no target may be one"),
        ({"target": ["kind", "load"], "features": 1}, "several columns"),
        ({"target": "width", "features": "load"}, "Use Regression"),
    ],
)
def test_wrong_columns_are_refused(table, options, cause):
    with pytest.raises(phys.InputError, match=cause):
        Classification(table, **options)


def two_tables(folder, header):
    """The second has the columns of the first in reverse, under `header`."""
    rows = [[n, 10 * n, 100 * n] for n in range(1, 9)]
    first, second = folder / "train.csv", folder / "test.csv"
    np.savetxt(first, rows, delimiter=",", header="width (mm),load,sag", comments="")
    np.savetxt(second, -np.fliplr(rows), delimiter=",", header=header, comments="")
    return first, second


@pytest.mark.parametrize("options", [{}, {"target": "sag"}, {"features": [0, 1]}])
@pytest.mark.parametrize("role", ["validation", "test"])
def test_the_columns_of_a_second_table_are_matched_by_name(tmp_path, role, options):
    first, second = two_tables(tmp_path, "Sag,load,width")
    task = Regression(first, **{role: second}, **options)
    features, target = getattr(task, f"{role}_set")()[1]
    assert (features.tolist(), target.tolist()) == ([-2, -20], [-200])


@pytest.mark.parametrize(
    ("header", "cause"), [("sag,force,width", "a column 'load'"), ("sag,load,width (m)", "in mm")]
)
def test_a_second_table_with_other_columns_is_refused(tmp_path, header, cause):
    first, second = two_tables(tmp_path, header)
    with pytest.raises(phys.InputError, match=cause):
        Regression(first, test=second)


def test_smoothed_labels_are_best_met_by_finite_logits():
    task = Classification(([0, 1] * 10, [0, 1] * 10), label_smoothing=0.2)
    logits = torch.tensor([[0.9, 0.1]], dtype=torch.float64).log().requires_grad_()
    task.criterion(logits, torch.tensor([0])).backward()
    assert logits.grad.abs().max() < 1e-15


@pytest.mark.parametrize(("labels", "cause"), [("aba b", "no class"), ("010 1", "empty")])
def test_a_missing_class_is_refused(tmp_path, labels, cause):
    rows = [f"{n},{label.strip()},{n}" for n, label in enumerate(labels)]
    (path := tmp_path / "gaps.csv").write_text("\n".join(["x,kind,y", *rows]))
    with pytest.raises(phys.InputError, match=cause):
        Classification(path, target="kind")


class Stream(IterableDataset):
    def __iter__(self):
        yield 1.0, 0


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Classification("irises"), "no known data set"),
        (lambda: Classification(Stream()), "has a length"),
        (lambda: Classification(([1, 2, 3], [0, 1])), "a row for each"),
        (lambda: Classification(([1, np.nan], [0, 1])), "finite"),
        (lambda: Classification([([1], 0), ([1, 2], 1), ([1], 0)]), "Give all the same"),
        (lambda: Classification((range(8), np.eye(8))), "one class"),
        (lambda: Classification((range(8), [1] * 8)), "two or more"),
        (lambda: Classification(NUMBERED, test=1), "fraction below 1"),
        (lambda: Classification(NUMBERED, test=0.001), "sets aside 0"),
        (lambda: Classification(NUMBERED, test=([[1, 2]], ["a"])), "shapes"),
        (lambda: Classification(NUMBERED, target="kind"), "a table's columns"),
        (lambda: Classification(NUMBERED, label_smoothing=1), "nothing of the labels"),
        (lambda: Regression(NUMBERED), "Use Classification"),
    ],
)
def test_bad_data_are_refused(make, cause):
    with pytest.raises(phys.InputError, match=cause):
        make()


def test_a_class_that_is_never_trained_draws_a_warning():
    with pytest.warns(phys.PhyslearnWarning, match="'A'"):
        Classification(NUMBERED, test=([0.5], ["A"]))


def test_the_sets_of_scikit_learn():
    pytest.importorskip("sklearn")
    assert [len(part) for part in sets(Classification("digits", validation=0))] == [1348, 1348, 449]
    assert Classification("iris").classes == ["setosa", "versicolor", "virginica"]
    assert Regression("diabetes").training_set()[0][0].shape == (10,)


@pytest.mark.skipif(not find_spec("aeon"), reason="needs the files of aeon")
def test_italy_keeps_the_split_of_its_archive():
    task = Classification("italy_power_demand", validation=0)
    assert task.training_set().stacked().shape == (67, 24, 1)
    assert len(task.test_set()) == 1029


@pytest.mark.parametrize(
    ("name", "module"), [("iris", "sklearn.datasets"), ("italy_power_demand", "aeon")]
)
def test_a_missing_package_is_named(name, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(phys.InputError, match="pip install"):
        Classification(name)


@pytest.mark.parametrize("name", ["data", "validation"])
def test_a_test_sample_that_is_also_used_otherwise_draws_a_warning(name):
    sets = {"data": ([1, 2], [0, 1]), "validation": ([3, 4], [0, 1])}
    with pytest.warns(phys.PhyslearnWarning, match=f"1 of the 2 test samples.*`{name}`"):
        Regression(**sets, test=([sets[name][0][0], 5], [0, 1]))


@pytest.mark.parametrize("test", [0, ([7], [14])])
def test_a_seed_that_would_draw_nothing_is_refused(test):
    with pytest.raises(phys.InputError, match="test_seed"):
        Regression(([1, 2, 3], [2, 4, 6]), validation=0, test=test, test_seed=1)
