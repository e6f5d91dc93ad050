"""Sharing a number of people, such as a day's doses, among groups."""

from collections.abc import Sequence

import numpy as np

from bayesir.errors import InputError
from bayesir.models.groups.bands import read_bands
from bayesir.models.groups.labels import Groups, group_index

AGE_ORDERS = ("oldest", "youngest")


def chosen_groups(groups: Groups | None, labels: Sequence[str]) -> tuple[int, ...]:
    """The positions of some groups. One of `AGE_ORDERS` alone stands for all of them, in that order of age."""
    if groups and len(labels) == 1 and labels[0] in AGE_ORDERS and labels[0] not in groups.labels:
        if (bands := read_bands(groups.labels)) is None:
            raise InputError(f"the groups are not age bands, so none is the {labels[0]}. List their labels in order.")
        return tuple(np.argsort(bands[:, 0] * (-1 if labels[0] == "oldest" else 1)).tolist())
    found = tuple(group_index(groups, label) for label in labels)
    if len(set(found)) < len(found):
        raise InputError("a group is listed twice. Name each once.")
    return found


def allocate(wanted: np.ndarray, room: np.ndarray, priority: Sequence[int]) -> np.ndarray:
    """The people (runs, groups) taken when each run wants so many, and each group has `room` for some.

    The groups in `priority` are served in turn, and the others then share what is left in proportion to their room.
    """
    taken, left, room = np.zeros_like(room), np.array(wanted, dtype=float), room.copy()
    for group in priority:
        taken[:, group] = np.minimum(room[:, group], left)
        left, room[:, group] = left - taken[:, group], 0.0
    total = room.sum(axis=1)
    return taken + room * np.divide(np.minimum(left, total), total, out=np.zeros_like(total), where=total > 0)[:, None]
