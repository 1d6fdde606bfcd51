from itertools import combinations, product

import numpy as np
import pytest

from constraint_learning_ros.families.cover.maximal import not_holding
from constraint_learning_ros.geometry.boxes import Boxes


def by_brute_force(points, least):
    """Every empty box on the grid, less those inside another."""
    spans = [span for span in combinations(range(6), 2) if span[1] - span[0] >= least]
    boxes = np.array(list(product(spans, repeat=points.shape[1])))
    holds = (boxes[:, None, :, 0] < points) & (points < boxes[:, None, :, 1])
    empty = boxes[~holds.all(axis=2).any(axis=1)]
    inside = (empty[:, None, :, 0] >= empty[:, :, 0]) & (empty[:, None, :, 1] <= empty[:, :, 1])
    return {tuple(box.T.ravel()) for box in empty[inside.all(axis=2).sum(axis=1) == 1]}


@pytest.mark.parametrize(("size", "least", "seed"), list(product((1, 2, 3), (0, 2), range(4))))
def test_the_sweep_finds_exactly_the_maximal_empty_boxes(size, least, seed):
    points = np.random.default_rng(seed).integers(-1, 7, (4 * size**2, size))
    bounds = Boxes(np.zeros(size), np.full(size, 5.0))
    found = not_holding(bounds, Boxes.points(points), np.full(size, float(least)), 10_000)
    corners = [tuple(row) for row in np.hstack([found.lower, found.upper])]
    assert sorted(corners) == sorted(by_brute_force(points, least))


def test_too_many_boxes_is_none_and_never_a_short_list():
    points = Boxes.points(np.random.default_rng(0).random((30, 2)))
    bounds = Boxes(np.zeros(2), np.ones(2))
    whole = len(not_holding(bounds, points, np.zeros(2), 10_000))
    for most in range(1, whole + 30):
        found = not_holding(bounds, points, np.zeros(2), most)
        assert len(found) == whole if found is not None else most < 2 * whole
    assert not_holding(bounds, points, np.zeros(2), whole - 1) is None
