"""The one look at the test data, when training has ended."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch

from physlearn.nn.notices import counting
from physlearn.training.callbacks.network import log_figure, writers_of
from physlearn.training.tasks import Task


def test_kept_model(learner: Any) -> dict[str, float]:
    """The task's test figures for the model of least validation error. Its loggers get them."""
    task, model = learner.task, learner.model
    if type(task).measure_test is Task.measure_test and type(task).pictures is Task.pictures:
        return {}
    with torch.no_grad(), counting(learner.tally), _at_its_best(learner):
        figures = task.measure_test(model)
        for writer in writers_of(learner):
            for name, picture in task.pictures(model).items():
                log_figure(writer, name, picture, learner.progress)
    for logger in learner.loggers if figures else ():
        logger.log_metrics(figures, step=learner.progress)
    return figures


@contextmanager
def _at_its_best(learner: Any) -> Iterator[None]:
    latest = {name: x.clone() for name, x in learner.model.state_dict().items()}
    try:
        learner.restore_best()
        yield
    finally:
        learner.model.load_state_dict(latest)
