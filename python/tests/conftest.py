import subprocess
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pytest

from ringopt._command import program


@pytest.fixture
def command() -> Callable[..., str]:
    """Runs the command, and returns what it prints."""

    def run(*arguments: object) -> str:
        return subprocess.check_output([program(), *map(str, arguments)], text=True, timeout=60)

    return run


@pytest.fixture
def rows() -> tuple[Any, Any, Any]:
    """A matrix, with two classes and an amount for each row."""
    random = np.random.default_rng(1)
    x = random.normal(size=(600, 6)) * [1, 2, 0.5, 1, 10, 1]
    amounts = x @ [1, -0.5, 2, 0, 0.1, 0] + 0.3 + random.normal(size=600)
    return x, (amounts + random.normal(size=600) > 0).astype(int), amounts


@pytest.fixture
def table() -> tuple[Any, Any]:
    """A table with a column of each kind, and its labels."""
    random = np.random.default_rng(2)
    n = 700
    frame = pd.DataFrame(
        {
            "age": np.where(random.random(n) < 0.1, np.nan, random.normal(40, 10, n)),
            "visits": pd.array(np.where(random.random(n) < 0.1, np.nan, random.integers(0, 9, n)), "Int32"),
            "small": random.normal(size=n).astype(np.float32),
            "member": random.random(n) < 0.4,
            "city": random.choice(np.array(["Oslo", "São Paulo", "a,b", "NA", None], object), n),
            "zone": pd.Categorical(random.choice([10, 20, 35], n)),
            "when": pd.Timestamp("2024-01-01") + pd.to_timedelta(random.integers(0, 9000, n), "h"),
        }
    )
    margins = 0.05 * (frame.age.fillna(40) - 40) + frame.member + (frame.city == "Oslo") - (frame.zone == 20)
    return frame, pd.Series(np.where(margins + random.logistic(size=n) > 0, "yes", "no"), name="bought")
