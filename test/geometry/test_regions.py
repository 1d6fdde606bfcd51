import numpy as np
import pytest

from constraint_learning_ros.geometry import regions
from constraint_learning_ros.geometry.boxes import Boxes

BOUNDS = Boxes(np.zeros(3), np.full(3, 6.0))
CELLS = np.stack(np.meshgrid(*[np.arange(6) + 0.5] * 3), axis=-1).reshape(-1, 3)


def some_boxes(seed):
    random = np.random.default_rng(seed)
    lower = random.integers(0, 5, (5, 3))
    return Boxes(lower, np.minimum(lower + random.integers(1, 4, (5, 3)), 6))


@pytest.mark.parametrize("seed", range(10))
def test_operations_agree_with_counting_unit_cells(seed):
    holes, others = some_boxes(seed), some_boxes(seed + 100)
    held = holes.contains(CELLS)
    for rest in (cells := regions.subtract(BOUNDS, holes), regions.merge(cells)):
        assert (rest.contains(CELLS) == ~held).all()
        assert rest.sizes.prod(axis=1).sum() == (~held).sum()
    assert (regions.intersect(holes, others).contains(CELLS) == held & others.contains(CELLS)).all()
    assert (regions.outermost(holes).contains(CELLS) == held).all()


@pytest.mark.parametrize("seed", range(5))
def test_a_limit_on_the_count_only_grows_the_cover(seed):
    holes = some_boxes(seed)
    rest = regions.subtract(BOUNDS, holes, most=6)
    assert len(rest) <= 6
    assert (rest.contains(CELLS) | holes.contains(CELLS)).all()
