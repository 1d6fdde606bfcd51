"""What a model's verdicts rest on, in plain words."""

from collections import Counter

import numpy as np

from constraint_learning_ros.arrays import Ints
from constraint_learning_ros.families.base import Allowance, Family
from constraint_learning_ros.problem import Problem
from constraint_learning_ros.samples import Samples
from constraint_learning_ros.sampling import sampling_assumptions
from constraint_learning_ros.systems import FeatureMap

_MOST_SOURCES_NAMED = 12


def list_assumptions(
    problem: Problem, features: FeatureMap, family: Family, unexplained: Ints
) -> tuple[str, ...]:
    """One sentence each. Those that void the guarantee say so."""
    lines = [*family.describe(), "Every demonstrated state is safe."]
    if features.reference is not None:
        quaternion = ", ".join(f"{value + 0.0:.6g}" for value in features.reference.round(12))
        lines.append(
            "Roll, pitch and yaw are turns about fixed axes, away from the reference orientation "
            f"[{quaternion}] (x, y, z, w)."
        )
    lines += sampling_assumptions(problem)
    if np.isinf(family.samples.savings).any():
        lines.append("Some part of each recorded failure is unsafe.")
    if problem.constraint.count == "auto":
        lines.append(
            f"Not guaranteed: the count of {family.allowance.count} was grown from the data, and "
            "the true constraint may need more. Give an upper bound as the count to mend this."
        )
    if len(unexplained):
        lines.append(
            f"Not guaranteed: {len(unexplained)} of {len(family.samples)} unsafe trajectories are "
            "left unexplained, so another assumption does not hold."
        )
    return tuple(lines)


def slack_warning(
    problem: Problem, samples: Samples, unexplained: Ints, allowance: Allowance
) -> str:
    """How many samples are left, where they came from, and what would explain them."""
    left = samples.take(unexplained)
    tally = Counter(left.sources).most_common()
    named = ", ".join(f"{many} from {source}" for source, many in tally[:_MOST_SOURCES_NAMED])
    more = ", ..." if len(tally) > _MOST_SOURCES_NAMED else ""
    text = (
        f"{len(left)} of {len(samples)} unsafe trajectories are left unexplained ({named}{more}), "
        "so answers are not guaranteed."
    )
    if allowance.slack and problem.constraint.count != "auto":
        text += " The count may be too small."
    sampled = left.savings[np.isfinite(left.savings)]
    if len(sampled):
        needed = np.ceil(sampled.max() * 100) / 100
        text += (
            f" A suboptimality of {needed:g}, not {problem.delta:g}, would excuse those sampled."
        )
    return text
