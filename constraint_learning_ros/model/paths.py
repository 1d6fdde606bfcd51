"""The verdict on a whole path."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from constraint_learning_ros.arrays import Bools, Floats, Ints
from constraint_learning_ros.errors import TimeLimitError
from constraint_learning_ros.families.base import Question
from constraint_learning_ros.geometry.boxes import Boxes
from constraint_learning_ros.model.answers import Answer, PathAnswer
from constraint_learning_ros.model.oracle import Oracle
from constraint_learning_ros.solvers import Deadline
from constraint_learning_ros.verdict import Reason, Verdict


@dataclass(frozen=True)
class Motion:
    """What happens between the rows: states on the way, boxes round it, and each box's row."""

    points: Floats
    pieces: Boxes
    steps: Ints


def pieces_per_step(rows: int) -> int:
    """How finely to cut the motion between rows: some hundred pieces, at least two a step."""
    return max(2, min(256, 1024 // max(rows - 1, 1)))


def judge_path(
    oracle: Oracle,
    points: Floats,
    rows: Answer,
    motion: Motion | None,
    shortcuts: bool,
    seconds: float,
) -> PathAnswer:
    """Safe needs a proof for every part. Unsafe needs one that no constraint admits all of it."""
    verdicts, reasons = rows.verdicts, rows.reasons
    safe = verdicts == Verdict.SAFE
    flagged, doubtful = ~safe, points[~safe]
    timed_out = bool((reasons == Reason.TIME_LIMIT).any())
    if motion is not None:
        open_steps = safe[motion.steps] & safe[motion.steps + 1]
        clear, late = _clear_pieces(oracle, motion, open_steps, shortcuts, Deadline(seconds))
        timed_out |= late
        flagged[motion.steps[open_steps & ~clear]] = True
        # A state between two clear pieces is safe, and cannot help to prove the path unsafe.
        between = motion.points[1:-1][~(clear[:-1] | clear[1:])]
        doubtful = np.vstack([doubtful, between])

    def answer(verdict: Verdict, reason: Reason) -> PathAnswer:
        return PathAnswer(verdict, rows, np.flatnonzero(flagged).tolist(), reason)

    if not flagged.any():
        return answer(Verdict.SAFE, Reason(int(reasons.max())))
    if (verdicts == Verdict.UNSAFE).any():
        return answer(Verdict.UNSAFE, Reason(int(reasons[verdicts == Verdict.UNSAFE].min())))
    try:
        question = Question(safe=Boxes.points(doubtful), shortcuts=shortcuts)
        if len(doubtful) and oracle.ask(question, seconds) is None:
            return answer(Verdict.UNSAFE, Reason.SOLVER)
    except TimeLimitError:
        timed_out = True
    return answer(Verdict.UNSURE, Reason.TIME_LIMIT if timed_out else Reason.SOLVER)


def _clear_pieces(
    oracle: Oracle, motion: Motion, among: Bools, shortcuts: bool, deadline: Deadline
) -> tuple[Bools, bool]:
    """Which pieces are proven safe, and whether time ran out. A step ends at its first failure."""
    pieces = motion.pieces
    screened = oracle.family.screen_boxes(pieces) if shortcuts else None
    if screened is not None:
        return screened, False
    clear, among = np.zeros(len(pieces), dtype=np.bool_), among.copy()
    runs = [np.flatnonzero(among)]
    with suppress(TimeLimitError):
        while runs:
            run = runs.pop()
            run = run[among[run]]
            if not len(run):
                continue
            around = pieces[run].hull()
            if oracle.ask(Question.against(Verdict.SAFE, around, shortcuts), deadline) is None:
                clear[run] = True
            elif len(run) > 1:
                runs += np.array_split(run, 2)
            else:
                among[motion.steps == motion.steps[run[0]]] = False
        return clear, False
    return clear, True
