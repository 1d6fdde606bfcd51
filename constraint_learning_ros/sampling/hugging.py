"""Aimed samples for obstacles: the demonstration, pulled towards the straight line."""

import numpy as np

from constraint_learning_ros.arrays import Floats
from constraint_learning_ros.sampling.space import PathSpace

_MAX_CORNERS = 48
_PULLS = np.array([0.0, 0.15, 0.5, 1.0])


def hugging_paths(space: PathSpace) -> Floats:
    """Paths from the one that is barely cheaper than the window to the straight line itself."""
    shown = space.shown
    if space.continuous and space.steps > _MAX_CORNERS:
        shown = space.resample(shown, _MAX_CORNERS)
    pull = shown[0] + space.progress(shown)[:, None] * (shown[-1] - shown[0]) - shown
    low, high = 0.0, 1.0
    # A convex cost, once under budget, stays so up to the straight line.
    trials = 2 if len(shown) > 1000 else 16
    for _ in range(16 // int(np.log2(trials))):
        shares = np.linspace(low, high, trials + 1)
        under = space.measure(shown + shares[1:, None, None] * pull) < space.window.budget
        first = int(np.argmax(under)) if under.any() else trials - 1
        low, high = shares[first], shares[first + 1]
    return shown + (high + _PULLS * (1 - high))[:, None, None] * pull
