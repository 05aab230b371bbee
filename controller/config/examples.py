"""Where the example files that ship with the package lie."""

from pathlib import Path


def examples() -> dict[str, Path]:
    package = Path(__file__).parent.parent
    installed = package / "configs"
    folder = installed if installed.is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def beside(path: Path, name: str) -> Path:
    """The file that `path` names: the one beside it, or else the example."""
    own = path.parent / name
    return own if own.is_file() else examples().get(name.lower(), own)
