"""The files that ship with the package."""

from pathlib import Path

STUDY = Path(__file__).parent / "data" / "two-robots.toml"
ADVERSARY = Path(__file__).parent / "data" / "adversary.npz"
DEMO = [Path(__file__).parent / "data" / f"demo-{robot}.toml" for robot in ("careful", "late")]
