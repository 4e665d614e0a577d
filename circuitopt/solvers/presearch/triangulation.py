"""The convex hull of a growing set of points, kept divided into simplices."""

from __future__ import annotations

import itertools
import math
from collections import Counter

import numpy as np

_FLAT = 1e-9


class Triangulation:
    """`simplices` and the hull's `faces` are rows of indices into `points`. On a face, normal·x = offset."""

    def __init__(self, vertices: np.ndarray) -> None:
        size = vertices.shape[1]
        self.points = vertices
        self._inside = vertices.mean(axis=0)
        self.simplices = np.arange(size + 1)[None]
        self.volumes = self._volumes(self.simplices)
        self.faces = np.array(list(itertools.combinations(range(size + 1), size)))
        self.normals, self.offsets = self._planes(self.faces)

    def split(self, simplex: int | np.integer, shares: np.ndarray) -> None:
        """Add the point with these barycentric coordinates, and divide everything that contains it."""
        used = shares > _FLAT
        vertices, shares = self.simplices[simplex][used], shares[used] / shares[used].sum()
        self.points = np.vstack([self.points, shares @ self.points[vertices]])
        self.simplices, parents, kept = self._divided(self.simplices, vertices)
        self.volumes = self.volumes[parents]
        self.volumes[kept:] *= shares.repeat((len(parents) - kept) // len(shares))
        self.faces, parents, _ = self._divided(self.faces, vertices)
        self.normals, self.offsets = self.normals[parents], self.offsets[parents]

    def extend(self, point: np.ndarray) -> None:
        """Add a point outside the hull, joined to every face that it can see."""
        new = len(self.points)
        self.points = np.vstack([self.points, point])
        seen = self.normals @ point - self.offsets > _FLAT
        simplices = np.column_stack([self.faces[seen], np.full(np.count_nonzero(seen), new)])
        self.simplices = np.vstack([self.simplices, simplices])
        self.volumes = np.append(self.volumes, self._volumes(simplices))
        ridges = Counter(
            ridge
            for face in self.faces[seen].tolist()
            for ridge in itertools.combinations(sorted(face), len(face) - 1)
        )
        faces = np.array([(*ridge, new) for ridge, count in ridges.items() if count == 1])
        normals, offsets = self._planes(faces)
        self.faces = np.vstack([self.faces[~seen], faces])
        self.normals = np.vstack([self.normals[~seen], normals])
        self.offsets = np.append(self.offsets[~seen], offsets)

    def _divided(self, cells: np.ndarray, vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        """The cells after the split, the row each comes from, and how many lead the list untouched."""
        holds = np.isin(cells, vertices).sum(axis=1) == len(vertices)
        pieces = [np.where(cells[holds] == vertex, len(self.points) - 1, cells[holds]) for vertex in vertices]
        parents = np.append(np.flatnonzero(~holds), np.tile(np.flatnonzero(holds), len(vertices)))
        return np.vstack([cells[~holds], *pieces]), parents, int(np.count_nonzero(~holds))

    def _volumes(self, simplices: np.ndarray) -> np.ndarray:
        edges = self.points[simplices[:, 1:]] - self.points[simplices[:, :1]]
        return np.abs(np.linalg.det(edges)) / math.factorial(edges.shape[1])

    def _planes(self, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Outward unit normals, and offsets."""
        anchors = self.points[faces[:, 0]]
        normals = np.linalg.svd(self.points[faces[:, 1:]] - anchors[:, None])[2][:, -1]
        normals *= np.sign((normals * (anchors - self._inside)).sum(axis=1, keepdims=True))
        return normals, (normals * anchors).sum(axis=1)
