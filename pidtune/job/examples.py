"""The example jobs and scripts, and the files that the docs use. A wheel holds them inside the package."""

import tomllib
from pathlib import Path

from pidtune.errors import InputError, suggestion
from pidtune.job.files import load_job
from pidtune.job.job import Job

_PACKAGE = Path(__file__).parents[1]
PAPERS_EXAMPLE = "paper"
_FIRST = (PAPERS_EXAMPLE, "reference")


def example_files() -> dict[str, Path]:
    """Return the example files by name, without the extension. The paper's job comes first, then the other jobs."""
    folder = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.with_name("examples")
    paths = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
    paths.sort(key=lambda path: (path.suffix != ".toml", path.stem not in _FIRST))
    return {path.stem.replace("_", "-"): path for path in paths}


def example_jobs() -> dict[str, Path]:
    return {name: path for name, path in example_files().items() if path.suffix == ".toml"}


def _description(path: Path) -> str:
    if path.suffix not in (".toml", ".py"):
        return f"The file {path.name}, which the docs use"
    text = path.read_text(encoding="utf-8")
    return tomllib.loads(text)["name"] if path.suffix == ".toml" else f"The script {path.name}"


def example_descriptions() -> dict[str, str]:
    """Return a description of each example, by name. A job is described by its title."""
    return {name: _description(path) for name, path in example_files().items()}


def example_named(name: str, files: dict[str, Path]) -> Path:
    """Return the file in `files` that has this name. The name may include the extension."""
    spelt = Path(str(name)).stem.lower().replace("_", "-")
    if spelt not in files:
        raise InputError(f'there is no example "{name}"; {suggestion(spelt, files)}')
    return files[spelt]


def example_job(name: str) -> Job:
    """Load one of the example jobs that come with pidtune.

    Args:
        name: The example's name, such as "paper", "reference" or "belt-axis". The error for an unknown name suggests
            the closest name or lists them all.

    Returns:
        The job.

    Example:
        >>> pidtune.example_job("reference") == job
        True
    """
    return load_job(example_named(name, example_jobs()))
