"""Which blocks a large posterior falls into: its groups, or else stretches of time."""

import numpy as np

from bayesir.inference.transport import tuning
from bayesir.inference.transport.blocks import Blocks, LogDensity
from bayesir.inference.transport.geometry import SHARED, Geometry
from bayesir.inference.transport.laplace import DIFFERENCE


def partition(density: LogDensity, geometry: Geometry, point: np.ndarray) -> Blocks:
    """`point` is anywhere near the posterior."""
    everything = np.arange(len(point))
    dense = Blocks((), everything)
    if len(point) <= tuning.DENSE or geometry.mixing:
        return dense
    if geometry.group.max() > 0:
        return _labelled(geometry.group)
    stretch, within = np.divmod(geometry.day, tuning.STRETCH_DAYS + tuning.GAP_DAYS)
    blocks = _labelled(np.where((geometry.day == SHARED) | (within >= tuning.STRETCH_DAYS), SHARED, stretch))
    return blocks if len(blocks.own) > 2 and _apart(density, blocks, point) else dense


def _labelled(labels: np.ndarray) -> Blocks:
    own = tuple(np.flatnonzero(labels == label) for label in np.unique(labels[labels != SHARED]))
    return Blocks(own, np.flatnonzero(labels == SHARED))


def _apart(density: LogDensity, blocks: Blocks, point: np.ndarray) -> bool:
    """Whether each stretch's last step is hardly felt in the others. Where counts are sparse, it is felt for years."""
    points = np.tile(point, (len(blocks.own) + 1, 1))
    for row, block in enumerate(blocks.own):
        points[row, block[-1]] += DIFFERENCE
    _, grad = density(points)
    for change, block in zip(grad - grad[-1], blocks.own, strict=False):
        others = np.setdiff1d(np.concatenate(blocks.own), block)
        if not np.linalg.norm(change[others]) <= tuning.LEAK * np.linalg.norm(change[block]):
            return False
    return True
