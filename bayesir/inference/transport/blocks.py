"""Precision matrices that are one block for each group, or each stretch of time, plus rows for the shared coordinates.

Given the shared coordinates the blocks are independent, so all costs grow in proportion to their number.
A small posterior has no blocks: everything is shared, and the matrix is dense.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

LogDensity = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

# No coordinate is a logarithm so vague that its sd would pass 3.
_LEAST_PRECISION = 0.1


@dataclass(frozen=True)
class Blocks:
    """Indices into the model's vector: those of each block, and the shared ones."""

    own: tuple[np.ndarray, ...]
    shared: np.ndarray

    @cached_property
    def free(self) -> np.ndarray:
        """All of them, in the order of a `Precision`'s rows."""
        return np.concatenate([*self.own, self.shared])

    @cached_property
    def spans(self) -> list[slice]:
        """Where each block lies in `free`, and last where the shared coordinates do."""
        return [slice(*ends) for ends in pairwise(np.cumsum([0, *map(len, self.own), len(self.shared)]).tolist())]

    def without(self, held: np.ndarray) -> "Blocks":
        own = (np.setdiff1d(block, held) for block in self.own)
        return Blocks(tuple(block for block in own if len(block)), np.setdiff1d(self.shared, held))


@dataclass(frozen=True)
class Basis:
    """A square matrix B, held in pieces. Its methods take a vector, or an array with one in each row.

    `own` has a matrix for each block and last for the shared coordinates, whose moves each block also follows
    by its matrix in `follows`.
    """

    blocks: Blocks
    own: list[np.ndarray]
    follows: list[np.ndarray]

    def moves(self, w: np.ndarray) -> np.ndarray:
        """B w."""
        shared = w[..., self.blocks.spans[-1]] @ self.own[-1].T
        return _joined([w[..., span] @ own.T + shared @ follow.T for span, own, follow in self._blocks()], shared)

    def slopes(self, gradient: np.ndarray) -> np.ndarray:
        """B' gradient: the gradient by w."""
        shared = gradient[..., self.blocks.spans[-1]]
        for span, _, follow in self._blocks():
            shared = shared + gradient[..., span] @ follow
        return _joined([gradient[..., span] @ own for span, own, _ in self._blocks()], shared @ self.own[-1])

    def weights(self, moves: np.ndarray) -> np.ndarray:
        """The w that gives these moves."""
        shared = moves[..., self.blocks.spans[-1]]
        own = [np.linalg.solve(own, (moves[..., span] - shared @ follow.T).T).T for span, own, follow in self._blocks()]
        return _joined(own, np.linalg.solve(self.own[-1], shared.T).T)

    def _blocks(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        return zip(self.blocks.spans, self.own, self.follows, strict=False)


def _joined(own: list[np.ndarray], shared: np.ndarray) -> np.ndarray:
    return np.concatenate([*own, shared], axis=-1) if own else shared


@dataclass(frozen=True)
class Precision:
    """A positive definite matrix, whose inverse is `root` times its own transpose.

    `parts` holds each block's precision given the shared coordinates, and last the precision of those alone.
    """

    parts: list[np.ndarray]
    root: Basis

    @property
    def blocks(self) -> Blocks:
        return self.root.blocks

    @classmethod
    def of(cls, blocks: Blocks, own: list[np.ndarray], columns: np.ndarray) -> "Precision":
        """From each diagonal block and the shared coordinates' columns. Wrong curvature is turned over."""
        parts, roots, follows, shared = [], [], [], columns[blocks.spans[-1]]
        for matrix, span in zip(own, blocks.spans, strict=False):
            part, root = _positive(matrix)
            whitened = root.T @ columns[span]
            shared = shared - whitened.T @ whitened
            parts.append(part)
            roots.append(root)
            follows.append(-root @ whitened)
        part, root = _positive(shared)
        return cls([*parts, part], Basis(blocks, [*roots, root], follows))

    @classmethod
    def mean(cls, several: list["Precision"]) -> "Precision":
        parts = [np.mean(each, axis=0) for each in zip(*(one.parts for one in several), strict=True)]
        follows = [np.mean(each, axis=0) for each in zip(*(one.root.follows for one in several), strict=True)]
        return cls(parts, Basis(several[0].blocks, [_positive(part)[1] for part in parts], follows))

    def relative_to(self, basis: Basis) -> list[np.ndarray]:
        """Each part, as the precision of the w that `basis` takes."""
        return [own.T @ part @ own for own, part in zip(basis.own, self.parts, strict=True)]

    @cached_property
    def log_volume(self) -> float:
        """The log of the integral of exp(-x' precision x / 2)."""
        return sum(float(np.log(np.diag(root) * np.sqrt(2 * np.pi)).sum()) for root in self.root.own)

    def solve(self, slopes: np.ndarray) -> np.ndarray:
        """The inverse times a vector, or times each row of an array."""
        return self.root.moves(self.root.slopes(slopes))


def _positive(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrix made symmetric and positive definite, and the inverse of its upper Cholesky factor."""
    matrix = (matrix + matrix.T) / 2
    if not len(matrix):
        return matrix, matrix
    # LAPACK is called directly, as SciPy's checks cost more than the work on matrices this small.
    _, failed = lapack.dpotrf(matrix - _LEAST_PRECISION * np.eye(len(matrix)))
    if failed:
        sizes, directions = np.linalg.eigh(matrix)
        least = max(_LEAST_PRECISION, 1e-13 * np.abs(sizes).max())
        matrix = (directions * np.maximum(np.abs(sizes), least)) @ directions.T
    return matrix, lapack.dtrtri(lapack.dpotrf(matrix)[0])[0]
