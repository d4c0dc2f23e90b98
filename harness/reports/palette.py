"""Colours that differ in lightness as well as hue, so colour-blind readers can tell them apart."""

from typing import Any

REGIONS = {
    "safe": "#BBDDF2",
    "excluded": "#E69F00",
    "disputed": "#7B3294",
    "failure": "#707070",
    "theory": "#000000",
}
LINES = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]  # Okabe-Ito
DASHES: list[Any] = ["-", "--", "-.", ":"]
STANDINGS = {"within": "#BBDDF2", "undecided": "#EEEEEE", "above": "#E69F00"}
OUTCOMES = {"passed": "#0072B2", "failed": "#1C2430"}
RISK_SCALE = ["#FFFFFF", "#FBE3A6", "#F2AE3D", "#DD6A1F"]  # light enough for runs to show on it
