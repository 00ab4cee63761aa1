"""Where in its loop a Trainer goes on from a checkpoint.

Lightning counts each epoch and each batch through four phases, and guesses from the counts where
a checkpoint was taken. Three of its guesses depart from a run that was never stopped. So the counts
are restated in the `on_load_checkpoint` hook, before the Trainer reads them.
"""

from typing import Any


def restate_position(checkpoint: dict[str, Any]) -> None:
    """Edit a loaded checkpoint, so that no batch, validation or epoch is lost or repeated."""
    loop = checkpoint.get("loops", {}).get("fit_loop")
    if loop is None:
        return
    epochs, batches = loop["epoch_progress"], loop["epoch_loop.batch_progress"]
    if not batches["current"]["ready"]:
        return
    epoch_has_ended = epochs["total"]["processed"] == epochs["total"]["ready"]
    # Lightning stores this entry for a loader that can go on in the middle of an epoch.
    loader_resumes = "combined_loader" in loop["state_dict"]
    validation = loop["epoch_loop.val_loop.batch_progress"]
    owes_validation = validation["current"]["completed"] < validation["current"]["ready"]

    if epoch_has_ended and batches["is_last_batch"]:
        # Under max_steps the epoch would end a second time, and EarlyStopping would count it.
        _complete(epochs)
        batches.update(current=_no_counts(), is_last_batch=False)
    elif epoch_has_ended and loader_resumes:
        # max_steps cut this epoch short, and the rest of it would be dropped.
        for counts in (epochs["total"], epochs["current"]):
            counts["processed"] = counts["completed"] = counts["ready"] - 1
    elif batches["total"]["completed"] < batches["total"]["processed"] and loader_resumes:
        # Saved right after an update, so a validation that was due next would be skipped.
        _complete(batches)
        owes_validation = True

    # Lightning finishes a validation that has begun, if one is due. Ours starts at its first
    # batch, since a checkpoint holds no partial sum of errors.
    validation.update(total=_no_counts(), current=_no_counts(), is_last_batch=False)
    if owes_validation:
        validation["total"].update(ready=1, started=1)


def _no_counts() -> dict[str, int]:
    return dict.fromkeys(("ready", "started", "processed", "completed"), 0)


def _complete(progress: dict[str, Any]) -> None:
    for counts in (progress["total"], progress["current"]):
        counts["completed"] = counts["processed"]
