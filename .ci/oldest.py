"""Print the oldest release of each dependency that pyproject.toml allows, as constraints for pip.

With `--check-python`, it only succeeds if this is the oldest Python that is allowed.
"""

import re
import sys
import tomllib
from pathlib import Path

EXTRAS_FOR_DEVELOPERS = ("bench", "dev")


def pinned(requirement: str) -> str:
    if not (found := re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)([,;].*)?", requirement)):
        sys.exit(f"`{requirement}` in pyproject.toml needs a lower bound")
    return f"{found[1]}=={found[2]}"


def main() -> None:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    if "--check-python" in sys.argv:
        python = project["requires-python"].removeprefix(">=")
        is_oldest = python == f"{sys.version_info.major}.{sys.version_info.minor}"
        sys.exit(0 if is_oldest else f"The oldest dependencies are left out, as they need Python {python}")
    extras = (x for name, x in project["optional-dependencies"].items() if name not in EXTRAS_FOR_DEVELOPERS)
    requirements = [x for group in (project["dependencies"], *extras) for x in group]
    print(*sorted({pinned(x) for x in requirements if not x.startswith(f"{project['name']}[")}), sep="\n")


if __name__ == "__main__":
    main()
