"""Splits a table, fits scikit-learn's pipelines to it, and scores predictions.

Arguments: a step (split, linear, bound, trees or score), the start of the table's paths, its kind,
its label, the columns to ignore, its exposure, and then the step's own. Prints JSON.
"""

import json
import sys
import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
)
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import (
    LogisticRegression,
    LogisticRegressionCV,
    PoissonRegressor,
    RidgeCV,
)
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

SOURCES = {
    "bikeshare": ("tables/bikeshare.csv", ","),
    "housing": ("tables/housing.csv", ","),
    "bank": ("tables/bank-additional.csv", ";"),
    "beMTPL97": ("tables/beMTPL97.csv.gz", ","),
    "covtype": ("sets/covtype_kaggle_15120.csv", ","),
    "titanic": ("formats/csv/titanic.csv", ","),
    "wine": ("formats/csv/winequality-red.csv", ";"),
    "space_ga": ("formats/csv/space_ga.csv", ","),
}
PROSE = ("gloss", "Name")
MOST_TREE_CATEGORIES = 255


@dataclass
class Table:
    stem: str
    kind: str
    label: str
    ignore: str
    exposure: str

    def read(self, side: str) -> tuple[Any, Any, Any]:
        """Returns the features, labels and exposures of the train or the test rows."""
        rows = pd.read_csv(f"{self.stem}.{side}.csv")
        exposures = (
            rows.pop(self.exposure).to_numpy() if self.exposure else np.ones(len(rows))
        )
        labels = rows.pop(self.label).to_numpy()
        return (
            rows.drop(columns=self.ignore.split(",") if self.ignore else []),
            labels,
            exposures,
        )


def read_glosses(seed: int) -> Any:
    """Returns 30,000 of WordNet's noun glosses, from the lexicographer files 4 to 28."""
    lines = Path("/usr/share/wordnet/data.noun").read_text().splitlines()
    rows = [
        (int(line.split()[1]), line.partition("| ")[2].strip())
        for line in lines
        if line[0] != " "
    ]
    glosses = pd.DataFrame(rows, columns=["file", "gloss"])
    return glosses[glosses.file.between(4, 28)].sample(30_000, random_state=seed)


def split(table: Table, data: str, share: str, seed: str) -> dict[str, float]:
    name = Path(table.stem).name
    if name == "glosses":
        rows = read_glosses(int(seed))
    else:
        rows = pd.read_csv(Path(data, SOURCES[name][0]), sep=SOURCES[name][1])
    rows = rows.sample(max(int(float(share) * len(rows)), 200), random_state=int(seed))
    is_test = np.arange(len(rows)) >= 0.8 * len(rows)
    if name == "bikeshare":
        rows = rows.sort_index()
        is_test = rows.datetime >= "2012-09-01"
    Path(table.stem).parent.mkdir(parents=True, exist_ok=True)
    rows[~is_test].to_csv(f"{table.stem}.train.csv", index=False)
    rows[is_test].to_csv(f"{table.stem}.test.csv", index=False)
    return {}


def with_date_parts(x: Any, as_words: bool) -> Any:
    """Does for the peers what their user would: turns the time stamp into its parts."""
    if "datetime" not in x:
        return x
    when = pd.to_datetime(x.pop("datetime")).dt
    for part in ("hour", "weekday", "month", "year"):
        x[part] = getattr(when, part).astype(str if as_words else int)
    return x


def fit_linear(table: Table, x: Any, y: Any, exposures: Any, c: float = 0) -> Any:
    x = with_date_parts(x, as_words=True)
    numbers = list(x.select_dtypes("number"))
    words = [name for name in x if name not in numbers and name not in PROSE]
    steps = [
        ("numbers", make_pipeline(SimpleImputer(), StandardScaler()), numbers),
        ("words", OneHotEncoder(handle_unknown="ignore"), words),
    ]
    columns = ColumnTransformer(
        steps + [(name, TfidfVectorizer(), name) for name in PROSE if name in x]
    )
    features = columns.fit_transform(x)
    if table.kind == "classes":
        model = (LogisticRegression(C=c) if c else LogisticRegressionCV()).fit(
            features, y
        )
    elif table.kind == "counts":
        search = GridSearchCV(
            PoissonRegressor(solver="newton-cholesky"),
            {"alpha": np.logspace(-6, -1, 6)},
        )
        model = search.fit(features, y / exposures, sample_weight=exposures)
    else:
        model = RidgeCV(np.logspace(-3, 4, 15)).fit(features, y)
    return lambda rows: model.predict(
        columns.transform(with_date_parts(rows, as_words=True))
    )


def fit_trees(table: Table, x: Any, y: Any, exposures: Any) -> Any:
    x = with_date_parts(x, as_words=False)
    numbers = list(x.select_dtypes("number"))
    words = [
        name
        for name in x
        if name not in numbers and x[name].nunique() <= MOST_TREE_CATEGORIES
    ]
    if not numbers + words:
        return None
    types = {name: pd.CategoricalDtype(x[name].dropna().unique()) for name in words}
    features = x[numbers + words].astype(types)
    if table.kind == "classes":
        model = HistGradientBoostingClassifier(random_state=0).fit(features, y)
    elif table.kind == "counts":
        model = HistGradientBoostingRegressor(loss="poisson", random_state=0).fit(
            features, y / exposures, exposures
        )
    else:
        model = HistGradientBoostingRegressor(random_state=0).fit(features, y)
    return lambda rows: model.predict(
        with_date_parts(rows, as_words=False)[numbers + words].astype(types)
    )


def row_scores(table: Table, predictions: Any) -> Any:
    """Returns a number for each test row, whose mean is the accuracy, R2, or the share of the deviance explained."""
    _, y, exposures = table.read("test")
    if table.kind == "classes":
        return (predictions.astype(str) == y.astype(str)).astype(float)
    if table.kind == "amounts":
        return 1 - (predictions - y) ** 2 / y.var()
    constant = exposures * y.sum() / exposures.sum()
    return 1 - (xlogy(y, y / predictions) - y + predictions) / np.mean(
        xlogy(y, y / constant) - y + constant
    )


def run_peer(table: Table, step: str) -> dict[str, float]:
    """Times a peer from reading the file to the fitted model, without Python's start or its imports."""
    start = time.perf_counter()
    predict = (fit_linear if step == "linear" else fit_trees)(
        table, *table.read("train")
    )
    seconds = time.perf_counter() - start
    if predict is None:
        return {}
    x, _, exposures = table.read("test")
    predictions = predict(x)
    scores = row_scores(
        table, predictions * exposures if table.kind == "counts" else predictions
    )
    np.save(f"{table.stem}.{step}.npy", scores)
    return {"score": scores.mean(), "seconds": seconds}


def bound(table: Table) -> dict[str, float]:
    """Stands in for a LogisticRegressionCV that ran out of time: the best test score at three Cs of its grid."""
    fits = [
        fit_linear(table, *table.read("train"), c) for c in np.logspace(-4, 4, 10)[5:8]
    ]
    scores = max(
        (row_scores(table, predict(table.read("test")[0])) for predict in fits),
        key=np.mean,
    )
    np.save(f"{table.stem}.linear.npy", scores)
    return {"score": scores.mean()}


def score(table: Table, path: str) -> dict[str, float]:
    scores = row_scores(table, pd.read_csv(path)["prediction"].to_numpy())
    linear = Path(f"{table.stem}.linear.npy")
    differences = scores - np.load(linear) if linear.exists() else scores
    return {"score": scores.mean(), "noise": differences.std() / np.sqrt(len(scores))}


def main(step: str, *arguments: str) -> None:
    warnings.simplefilter("ignore")
    table, rest = Table(*arguments[:5]), arguments[5:]
    if step == "split":
        result = split(table, *rest)
    elif step == "bound":
        result = bound(table)
    elif step == "score":
        result = score(table, *rest)
    else:
        result = run_peer(table, step)
    print(json.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
