"""From the rows of a question to points in feature space."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from constraint_learning_ros.arrays import Floats, all_within
from constraint_learning_ros.errors import QueryError
from constraint_learning_ros.systems import FeatureMap

MAX_MAGNITUDE = 1e100
"""Beyond this, the squares inside a shape's inequality could overflow."""


def as_table(
    features: FeatureMap, rows: ArrayLike, columns: Sequence[str] | None
) -> tuple[Floats, tuple[str, ...]]:
    """The columns that the features can be computed from, all finite, and their names."""
    names = tuple(features.names if columns is None else columns)
    try:
        table = np.asarray(rows, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise QueryError(f"rows must be a table of numbers ({error})") from error
    if table.ndim == 1:
        table = table[None] if len(table) else table.reshape(0, len(names))
    if table.ndim != 2 or table.shape[1] != len(names):
        raise QueryError(
            f"expected rows of {len(names)} values ({', '.join(names)}), got shape {table.shape}"
        )
    layout = names if columns is None else layout_within(features, names)
    if layout != names:
        table = table[:, [names.index(name) for name in layout]]
    if not all_within(table, MAX_MAGNITUDE):
        row, column = np.argwhere(~(np.abs(table) <= MAX_MAGNITUDE))[0]
        raise QueryError(f"row {row + 1}: {layout[column]} is {table[row, column]}")
    return table, layout


def layout_within(features: FeatureMap, names: tuple[str, ...]) -> tuple[str, ...]:
    """The best of the feature map's layouts that these columns supply."""
    given = set(names)
    if len(given) != len(names):
        raise QueryError(f"a column name repeats in {', '.join(names)}")
    for layout in features.layouts:
        if given.issuperset(layout):
            return layout
    wanted = "; or ".join(dict.fromkeys(", ".join(layout) for layout in features.layouts))
    raise QueryError(f"got the columns {', '.join(names)}, but need {wanted}")


def feature_points(features: FeatureMap, table: Floats, layout: tuple[str, ...]) -> Floats:
    """The features of each row, of which there may be none."""
    if not len(table):
        return np.empty((0, len(features.names)))
    return features.of_rows(table, layout)
