"""People keep away from an outbreak on an office floor."""

from pathlib import Path


def arguments(out: str) -> list[str]:
    return ["control", str(Path(__file__).with_suffix(".toml")), "--out", out]
