"""The paper's settings, and the figures that it reports (arXiv:2601.01325, section 4)."""

from collections.abc import Callable
from math import log

import pandas as pd

GAMMAS: dict[str, Callable[[int], float]] = {
    "γ1": lambda n: -log(n) / 4,
    "γ2": lambda n: -log(n) / 2,
    "γ3": lambda n: -log(n) + log(log(n)),
}
RHOS: dict[str, Callable[[int], float]] = {
    "−log(n)/4": lambda n: -log(n) / 4,
    "0": lambda n: 0.0,
    "0.5": lambda n: 0.5,
    "log log n": lambda n: log(log(n)),
    "log(n)/4": lambda n: log(n) / 4,
}

ERRORS = {
    (500, "γ1"): (0.024, 0.018, 0.016, 0.016, 0.015),
    (500, "γ2"): (0.071, 0.038, 0.033, 0.023, 0.023),
    (500, "γ3"): (0.234, 0.126, 0.099, 0.062, 0.058),
    (1000, "γ1"): (0.015, 0.008, 0.008, 0.007, 0.007),
    (1000, "γ2"): (0.050, 0.023, 0.020, 0.014, 0.014),
    (1000, "γ3"): (0.263, 0.089, 0.082, 0.046, 0.048),
    (2000, "γ1"): (0.009, 0.005, 0.004, 0.003, 0.004),
    (2000, "γ2"): (0.037, 0.016, 0.014, 0.008, 0.009),
    (2000, "γ3"): (0.201, 0.091, 0.061, 0.035, 0.037),
}

THETAS = (-0.5, -0.2, 0.0, 0.2, 0.5)
WRONG_MODEL = {0.5: (0.062, 0.012, 0.008, 0.012, 0.061), 1.0: (0.061, 0.013, 0.007, 0.011, 0.061)}

POWER_RHOS = (-0.2, -0.15, -0.1, -0.05, 0.0, 0.05, 0.1, 0.15, 0.2, 0.25)
POWER = {
    "γ1": (100, 100, 99.7, 76.7, 6.4, 76.6, 99.8, 100, 100, 100),
    "γ2": (97.5, 84.9, 53.5, 16.1, 5.1, 21.4, 58.1, 92.5, 99.4, 100),
    "γ3": (28.2, 13.1, 9.3, 5.3, 4.5, 7.1, 12.2, 22.2, 36.8, 53.4),
}
LRT_POWER = {
    "γ1": (100, 100, 99.7, 73.8, 4.8, 73.8, 99.8, 100, 100, 100),
    "γ2": (97.9, 84.6, 53.5, 14.3, 4.9, 20.0, 54.4, 93.5, 98.7, 100),
    "γ3": ("–",) * 10,
}

SECONDS = {1000: (1.895, 22.075), 2000: (9.766, 98.839), 3000: (29.169, 290.237)}  # LCR, MLE; ρ = 0
BLOGS = {0: ("left", 2.42, 0.074, 32.5), 1: ("right", 2.74, 0.084, 32.5)}


def format_range(values: pd.Series, digits: int) -> str:
    """Return "minimum–maximum", or one number if they round to the same."""
    return "–".join(dict.fromkeys(f"{x:.{digits}f}" for x in (values.min(), values.max())))
