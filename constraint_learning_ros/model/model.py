"""A learned model, and the questions it answers."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from constraint_learning_ros.arrays import Floats
from constraint_learning_ros.errors import QueryError
from constraint_learning_ros.families import make_family
from constraint_learning_ros.families.base import Constraint, Family, Limit, Question
from constraint_learning_ros.geometry import regions
from constraint_learning_ros.geometry.boxes import Boxes
from constraint_learning_ros.model import paths, sets, volumes
from constraint_learning_ros.model.answers import Answer, Hull, PathAnswer, Volume
from constraint_learning_ros.model.explanation import Explanation, explain
from constraint_learning_ros.model.knowledge import Knowledge
from constraint_learning_ros.model.oracle import Oracle
from constraint_learning_ros.model.persistence import read_model, write_model
from constraint_learning_ros.model.posterior import draw_constraints
from constraint_learning_ros.model.rows import as_table, feature_points
from constraint_learning_ros.progress import Progress, silent
from constraint_learning_ros.solvers import Deadline, Solver
from constraint_learning_ros.systems import FeatureMap, make_features, make_system
from constraint_learning_ros.verdict import Verdict

Columns = Sequence[str] | None
_MOST_OPEN_BOXES = 512


class Model:
    """Every constraint that fits the data. Get one from `learn` or `Model.load`.

    Questions take rows, and the names of their `columns`: states, poses (`x y z qx qy qz qw`) or,
    by default, the features. Any thread may ask.

    Attributes:
        feature_names: The coordinates in which the constraint lives.
        frame: The frame of poses and positions; empty where none was named.
        guaranteed: Whether verdicts follow from `assumptions` alone. They do not if the count was
            grown from the data, or if samples are left unexplained.
        count: The most shapes that a fitting constraint has.
        demonstrations: Each demonstration's rows in feature space, by name; `states` as recorded.
        unexplained: Indices into `samples`.
    """

    def __init__(self, knowledge: Knowledge, features: FeatureMap, family: Family) -> None:
        self._knowledge = knowledge
        self._oracle = Oracle(family, knowledge.problem.time_limit)
        self._sets: dict[Verdict, Boxes] = {}
        self.problem = knowledge.problem
        self.features = features
        self.feature_names = tuple(features.names)
        self.frame = knowledge.frame
        self.assumptions = list(knowledge.assumptions)
        self.count = knowledge.allowance.count
        self.demonstrations = knowledge.demonstrations
        self.states = knowledge.states
        self.samples = knowledge.samples
        self.unexplained = knowledge.unexplained
        self.guaranteed = self.problem.constraint.count != "auto" and not len(self.unexplained)

    @classmethod
    def load(cls, path: str | os.PathLike[str], solver: str = "auto") -> Model:
        """Open a model file. It needs none of the files it was learned from."""
        knowledge = read_model(path)
        problem = knowledge.problem
        system = make_system(problem, knowledge.resources)
        features = make_features(problem, system, reference=knowledge.reference)
        safe_points = np.vstack(list(knowledge.demonstrations.values()))
        family = make_family(problem.constraint, safe_points, knowledge.samples, Solver(solver))
        family.allowance = knowledge.allowance
        return cls(knowledge, features, family)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to exactly this path. On failure the old file stays."""
        write_model(path, self._knowledge)

    def prepare(self, progress: Progress = silent) -> None:
        """Do the work that first questions would otherwise wait for."""
        for done, verdict in enumerate((Verdict.SAFE, Verdict.UNSAFE)):
            self._proven(verdict, partial(progress, "proving regions", done, 2))
        self.query(self._oracle.family.safe_points[:1])
        progress("proving regions", 2, 2)

    def query(
        self,
        rows: ArrayLike,
        columns: Columns = None,
        *,
        shortcuts: bool = True,
        solve: bool = True,
        time_limit: float | None = None,
    ) -> Answer:
        """The verdict on one row, or on each of many.

        Args:
            shortcuts: If false, every row goes to the solver. The verdicts are the same.
            solve: If false, never wait for the solver; rows that need it get `Reason.NOT_ASKED`.
            time_limit: Seconds for each solve, in place of the problem's.
        """
        if time_limit is not None and not 0 < time_limit < np.inf:
            raise QueryError(
                f"the time limit must be a positive number of seconds, not {time_limit}"
            )
        points = self._points(rows, columns)
        return Answer(*self._oracle.classify(points, shortcuts, solve, time_limit), self.guaranteed)

    def query_path(
        self,
        rows: ArrayLike,
        columns: Columns = None,
        *,
        shortcuts: bool = True,
        time_limit: float | None = None,
    ) -> PathAnswer:
        """The verdict on the rows as one path, with the motion between them in continuous time."""
        table, layout = as_table(self.features, rows, columns)
        if not len(table):
            raise QueryError("a path needs at least one row")
        points, motion = feature_points(self.features, table, layout), None
        if self.problem.continuous and len(table) > 1:
            motion = paths.Motion(
                *self.features.sweep(table, layout, paths.pieces_per_step(len(table)))
            )
        answer = self.query(table, layout, shortcuts=shortcuts, time_limit=time_limit)
        seconds = time_limit or self.problem.time_limit
        return paths.judge_path(self._oracle, points, answer, motion, shortcuts, seconds)

    def volume(self, row: ArrayLike, columns: Columns = None) -> Volume:
        """A cube of features round one state, all of which has its verdict."""
        return volumes.volume(self._oracle, self._point(row, columns), self.bounds)

    def explain(self, row: ArrayLike, columns: Columns = None) -> Explanation:
        """Why one state has its verdict."""
        return explain(self._oracle, self._point(row, columns))

    @cached_property
    def bounds(self) -> Boxes:
        """Where sets are listed: the problem's bounds, or a margin round the data."""
        spec = self.problem.constraint
        if spec.lower is not None:
            return Boxes(np.array(spec.lower), np.array(spec.upper))
        pieces = self.samples.pieces
        data = Boxes.around(
            np.vstack([self._oracle.family.safe_points, pieces.lower, pieces.upper])
        )
        margin = np.where(data.sizes > 0, data.sizes / 2, 0.1)
        return Boxes(data.lower - margin, data.upper + margin)

    def guaranteed_safe(self) -> Boxes:
        """A few boxes, each safe throughout, faces included. They may overlap."""
        return self._proven(Verdict.SAFE)

    def guaranteed_unsafe(self) -> Boxes:
        """A few boxes, each unsafe throughout. They may overlap."""
        return self._proven(Verdict.UNSAFE)

    def possibly_unsafe(self) -> Boxes:
        """Boxes that cover everything within `bounds` that is not proven safe."""
        return regions.merge(
            regions.subtract(self.bounds, self.guaranteed_safe(), _MOST_OPEN_BOXES)
        )

    def limits(self) -> list[Limit]:
        """For a single box: between which values each face lies. Otherwise empty."""
        return self._oracle.family.limits(sets.asker(self._oracle))

    def convex_hull(self) -> Hull:
        """For a single shape: states whose convex hull is proven to lie inside it."""
        verdict = self._oracle.family.convex_side
        if verdict is None:
            raise QueryError(f"a union of {self.count} shapes need not be convex; use its boxes")
        safe = verdict == Verdict.SAFE
        known = self._oracle.family.safe_points if safe else self.guaranteed_unsafe().centres
        return volumes.hull(self._oracle, verdict, known, self.bounds)

    def best_guess(self) -> Constraint:
        """One fitting constraint. It is a guess: others fit too, and it proves nothing."""
        return self._oracle.some_constraint(Deadline(self.problem.time_limit))

    def fitting_constraints(self, many: int = 200, seed: int = 0) -> list[Constraint]:
        """Fitting constraints drawn by hit-and-run, about uniformly in their parameters."""
        start: Constraint | None = self.best_guess()
        if start is not None and not len(start.parameters):  # The walk needs a shape to move.
            start = self._oracle.ask(Question(unsafe=self.bounds))
        if start is None:
            return [self.best_guess()] * many
        return draw_constraints(self._oracle.family, start, self.bounds, many, seed)

    def probability_unsafe(self, rows: ArrayLike, columns: Columns = None) -> Floats:
        """The share of fitting constraints that forbid each row. An estimate, and no verdict.

        It is exactly 0 or 1 only where the verdict is safe or unsafe.
        """
        points = self._points(rows, columns)
        verdicts = self._oracle.classify(points)[0]
        unsure = verdicts == Verdict.UNSURE
        probability = (verdicts == Verdict.UNSAFE).astype(np.float64)
        if unsure.any():
            forbidding = sum(
                constraint.unsafe(points[unsure]).astype(int) for constraint in self._draws
            )
            probability[unsure] = (forbidding + 0.5) / (len(self._draws) + 1)
        return probability

    @cached_property
    def _draws(self) -> list[Constraint]:
        return self.fitting_constraints()

    def _proven(self, verdict: Verdict, heartbeat: Callable[[], None] | None = None) -> Boxes:
        if verdict not in self._sets:
            ask = sets.asker(self._oracle, heartbeat)
            self._sets[verdict] = sets.proven_boxes(self._oracle, verdict, self.bounds, ask)
        return self._sets[verdict]

    def _points(self, rows: ArrayLike, columns: Columns) -> Floats:
        return feature_points(self.features, *as_table(self.features, rows, columns))

    def _point(self, row: ArrayLike, columns: Columns) -> Floats:
        points = self._points(row, columns)
        if len(points) != 1:
            raise QueryError(f"this question takes one row, not {len(points)}")
        return np.asarray(points[0])
