"""One module for each workload. Its docstring gives its method, and its `run(request)` yields rows."""

from dataclasses import dataclass
from pathlib import Path

NAMES = (
    "ensemble",
    "fit",
    "hires",
    "dengue",
    "jacobian",
    "process",
    "maths_ensemble",
    "stiff_ensemble",
    "brusselator",
    "reactions",
    "chain",
    "network",
    "netlib",
    "petab",
    "global_search",
    "scaling",
)
MODELS = Path(__file__).parents[1] / "models"
EXAMPLES = Path(__file__).parents[2] / "examples"


@dataclass(frozen=True)
class Request:
    data: Path | None = None
    """The folder of the public collections, `netlib/` and `petab/`."""
    thorough: bool = False


class Skipped(Exception):
    """Says what the workload lacks."""


def collection(request: Request, name: str) -> Path:
    if request.data is None or not (request.data / name).is_dir():
        raise Skipped(f"it needs `--data FOLDER`, with `{name}` in that folder")
    return request.data / name
