"""A job's status in words."""

from datetime import timedelta
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pdgrid.engine.lifecycle.monitoring import Status


def describe(store: str, status: "Status") -> str:
    headline = {
        "running": f"running as process {status.pid} on {status.host}",
        "dead": "dead: the job ended without finishing",
        "failed": f"failed: {status.reason.removeprefix(f'{store}: ')}",
    }.get(status.state, status.state)
    warned = f" ({status.warning:,} with a warning)" if status.warning else ""
    lines = [
        f"{store}: {headline}",
        f"Cells: {status.done:,} done{warned}, {status.pending:,} pending, "
        f"{status.failed:,} failed, of {status.total:,}",
    ]
    if status.state == "running":
        left = status.seconds_left
        shown = "not known yet" if left is None else f"about {timedelta(seconds=round(left))}"
        lines.append(f"Time left: {shown}")
    if status.replacing:
        lines.append("The store shows the earlier results until this job is complete.")
    if status.state not in ("running", "finished"):
        lines.append("Finished cells are kept; repeat the job's command to resume it.")
    return "\n".join(lines)
