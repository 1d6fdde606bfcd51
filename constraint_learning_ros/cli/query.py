"""`constraint-learning query`."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer

from constraint_learning_ros.cli.common import JsonOption, ModelArgument, SolverOption, print_json
from constraint_learning_ros.cli.questions import read_question
from constraint_learning_ros.cli.recording_options import with_read_options
from constraint_learning_ros.recordings import ReadOptions
from constraint_learning_ros.verdict import Reason, Verdict

_log = logging.getLogger(__name__)


@with_read_options
def command(
    model_file: ModelArgument,
    file: Annotated[Path, typer.Argument(help="Rows of poses, states or features.")],
    as_json: JsonOption = False,
    path: Annotated[bool, typer.Option("--path", help="Also judge the rows as one path.")] = False,
    no_shortcuts: Annotated[
        bool, typer.Option("--no-shortcuts", help="Send every row to the solver.")
    ] = False,
    probability: Annotated[
        bool, typer.Option("--probability", help="Add an estimate of how likely each is unsafe.")
    ] = False,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="For each solve; then it is unsure.")
    ] = None,
    solver: SolverOption = "auto",
    *,
    options: ReadOptions,
) -> None:
    """Print safe, unsafe or unsure for each row of a file, in order."""
    from constraint_learning_ros.model import Model

    model = Model.load(model_file, solver)
    rows = read_question(model, file, options)
    how: dict[str, Any] = {"shortcuts": not no_shortcuts, "time_limit": time_limit}
    whole = model.query_path(rows.values, rows.columns, **how) if path else None
    answer = model.query(rows.values, rows.columns, **how) if whole is None else whole.rows
    verdict_names, reason_names = (
        {int(code): str(code) for code in kind} for kind in (Verdict, Reason)
    )
    result: dict[str, Any] = {
        "verdicts": [verdict_names[code] for code in answer.verdicts.tolist()],
        "guaranteed": answer.guaranteed,
        "reasons": [reason_names[code] for code in answer.reasons.tolist()],
    }
    if whole is not None:
        result.update(
            path_verdict=str(whole.verdict), path_reason=str(whole.reason), not_safe=whole.not_safe
        )
    if probability:
        result["probability_unsafe"] = model.probability_unsafe(rows.values, rows.columns).tolist()

    if late := int((answer.reasons == Reason.TIME_LIMIT).sum()):
        _log.warning(
            "%d rows are unsure because the solver ran out of time; see --time-limit.", late
        )
    if not answer.guaranteed:
        _log.warning("These verdicts are not guaranteed; `constraint-learning show` says why.")
    if as_json:
        print_json(result)
    else:
        _print_lines(result)


def _print_lines(result: dict[str, Any]) -> None:
    lines = result["verdicts"]
    if "probability_unsafe" in result:
        pairs = zip(lines, result["probability_unsafe"], strict=True)
        lines = [f"{verdict}\t{chance:.3f}" for verdict, chance in pairs]
    if lines:
        print("\n".join(lines))
    if "path_verdict" in result:
        where = f" (not safe at indices {_runs(result['not_safe'])})" if result["not_safe"] else ""
        print(f"path: {result['path_verdict']}{where}")


def _runs(indices: list[int]) -> str:
    """Such as `0, 4-9`."""
    present = set(indices)
    starts = [index for index in indices if index - 1 not in present]
    ends = [index for index in indices if index + 1 not in present]
    return ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(starts, ends, strict=True))
