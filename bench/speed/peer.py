"""Runs the peers that are Python modules, as worker.go asks.

A fit writes its weights, one column after another, and then its intercepts. Its
answer is the seconds, and the least held-out loss of a cross-validation.
"""

import functools
import importlib
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from sklearn import linear_model

Array = Any
MANY = 1_000_000  # iterations, so that only the tolerance ends a fit


class Rows:
    """A workload, in each layout that some peer likes best."""

    def __init__(self, folder: str) -> None:
        def read(name: str, kind: str) -> Array:
            return np.fromfile(Path(folder, name), kind)

        self.y, self.offsets = read("labels", "f8"), read("offsets", "f8")
        lists = read("values", "f8"), read("indices", "i4"), read("starts", "i4")
        self.sparse = scipy.sparse.csr_matrix(lists)

    @functools.cached_property
    def x(self) -> Array:
        rows, columns = self.sparse.shape
        dense = 3 * self.sparse.nnz >= rows * columns
        return self.sparse.toarray() if dense else self.sparse

    @functools.cached_property
    def table(self) -> Any:
        """A claims table, whose first column is a number and the others categories."""
        import tabmat

        indices = self.sparse.indices.reshape(len(self.y), -1)
        values = self.sparse.data.reshape(len(self.y), -1)
        parts = [tabmat.DenseMatrix(values[:, :1].copy())]
        parts += [tabmat.CategoricalMatrix(j - j.min()) for j in indices.T[1:]]
        return tabmat.SplitMatrix(parts)


load = functools.lru_cache(maxsize=1)(Rows)


class Clock:
    """Times a block, and tells the harness that it has begun."""

    seconds = 0.0

    def __enter__(self) -> None:
        print("ready", flush=True)
        self.start = time.perf_counter()

    def __exit__(self, *_: object) -> None:
        self.seconds = time.perf_counter() - self.start


class Request:
    def __init__(self, fields: dict[str, str]) -> None:
        self.solver, self.loss, self.path = (
            fields[key] for key in ("solver", "loss", "path")
        )
        self.tolerance, self.l2, self.l1 = (
            float(fields[key]) for key in ("tolerance", "l2", "l1")
        )
        self.cores, self.folds = int(fields["cores"]), int(fields["folds"])
        self.intercept = fields["intercept"] == "true"
        self.penalties = np.array(
            [float(p) for p in fields["penalties"].split(",") if p]
        )
        self.folder = fields["rows"]
        self.clock = Clock()

    @property
    def rows(self) -> Rows:
        return load(self.folder)

    def held_out(self) -> list[slice]:
        """The folds. The dense workloads are in random order already."""
        ends = np.linspace(0, len(self.rows.y), self.folds + 1).astype(int)
        return [slice(ends[k], ends[k + 1]) for k in range(self.folds)]


@dataclass
class Result:
    weights: Array
    figure: float = 0.0


def weights_of(model: Any) -> Array:
    weights = np.atleast_2d(model.coef_)
    return np.append(weights.T, np.broadcast_to(model.intercept_, len(weights)))


def fit(r: Request, model: Any, x: Array, **more: Any) -> Result:
    y = r.rows.y
    with r.clock:
        model.fit(x, y, **more)
    return Result(weights_of(model))


def run_sklearn(r: Request) -> Result:
    if r.loss == "squared" and r.l1 > 0:
        if not r.folds:
            return fit(r, lasso(r), np.array(r.rows.x, order="F"))
        return lars_cv(r) if r.solver == "lars" else lasso_cv(r)
    penalty = r.l2 * len(r.rows.y)
    if r.loss == "squared":
        ridge = linear_model.Ridge(penalty, solver=r.solver, copy_X=False)
        return fit(r, ridge, r.rows.x.copy())
    model = linear_model.LogisticRegression(
        C=1 / penalty,
        solver=r.solver.removesuffix("-dual"),
        dual=r.solver.endswith("-dual"),
        tol=r.tolerance,
        fit_intercept=r.intercept,
        max_iter=MANY,
        random_state=1,
    )
    return fit(r, model, r.rows.x)


def lasso(r: Request) -> Any:
    """An estimator that may overwrite its rows."""
    common = {"precompute": True, "copy_X": False, "max_iter": MANY}
    if r.solver == "lars":
        return linear_model.LassoLars(r.l1, fit_path=False, **common)
    return linear_model.Lasso(r.l1, tol=r.tolerance, **common)


def lasso_cv(r: Request) -> Result:
    """LassoCV refits at its own choice. The weights at ringopt's come off the clock."""
    weights = weights_of(lasso(r).fit(np.array(r.rows.x, order="F"), r.rows.y))
    model = linear_model.LassoCV(
        alphas=r.penalties,
        cv=r.folds,
        precompute=True,
        tol=r.tolerance,
        max_iter=MANY,
        n_jobs=r.cores,
    )
    fit(r, model, r.rows.x)
    return Result(weights, model.mse_path_.mean(axis=1).min() / 2)


def lars_cv(r: Request) -> Result:
    """Does what LassoLarsCV does, but at the given penalties."""
    x, y = r.rows.x, r.rows.y
    losses = []
    with r.clock:
        for fold in r.held_out():
            model = linear_model.LassoLars(
                r.penalties[-1], precompute=True, copy_X=False, max_iter=MANY
            )
            kept_x, kept_y = np.delete(x, fold, axis=0), np.delete(y, fold)
            x_mean, y_mean = kept_x.mean(axis=0), kept_y.mean()
            model.fit(kept_x, kept_y)
            path = np.array(
                [np.interp(-r.penalties, -model.alphas_, w) for w in model.coef_path_]
            )
            errors = x[fold] @ path + (y_mean - x_mean @ path) - y[fold, None]
            losses.append(np.mean(errors**2, axis=0) / 2)
        model = lasso(r).set_params(copy_X=True).fit(x, y)
    return Result(weights_of(model), np.mean(losses, axis=0).min())


def run_intelex(r: Request) -> Result:
    from sklearnex.linear_model import Ridge

    return fit(r, Ridge(alpha=r.l2 * len(r.rows.y)), r.rows.x)


def run_numpy(r: Request) -> Result:
    """A ridge path, from each fold's Gram matrix and the eigenvalues of the others' sum."""
    x, y = r.rows.x, r.rows.y

    def moments(rows: slice) -> list[Any]:
        a, b = x[rows], y[rows]
        return [len(b), a.sum(axis=0), b.sum(), a.T @ a, b @ a]

    def centred(sums: list[Any]) -> tuple[Array, float, Array, Array]:
        x_mean, y_mean, gram, cross = (part / sums[0] for part in sums[1:])
        return x_mean, y_mean, gram - np.outer(x_mean, x_mean), cross - y_mean * x_mean

    folds, losses = r.held_out(), []
    with r.clock:
        parts = [moments(rows) for rows in folds or [slice(None)]]
        whole = [sum(terms) for terms in zip(*parts, strict=True)]
        for fold, part in zip(folds, parts, strict=False):
            others = [a - b for a, b in zip(whole, part, strict=True)]
            x_mean, y_mean, gram, cross = centred(others)
            values, vectors = np.linalg.eigh(gram)
            shrunk = (cross @ vectors)[:, None] / (values[:, None] + r.penalties)
            path = vectors @ shrunk
            errors = x[fold] @ path + (y_mean - x_mean @ path) - y[fold, None]
            losses.append(np.mean(errors**2, axis=0) / 2)
        x_mean, y_mean, gram, cross = centred(whole)
        weights = np.linalg.solve(gram + r.l2 * np.eye(len(gram)), cross)
    least = np.mean(losses, axis=0).min() if folds else 0
    return Result(np.append(weights, y_mean - x_mean @ weights), least)


def run_glum(r: Request) -> Result:
    import glum

    model = glum.GeneralizedLinearRegressor(
        family="tweedie (1.5)" if r.loss == "tweedie" else r.loss,
        link="log",
        alpha=r.l1 + r.l2,
        l1_ratio=r.l1 / (r.l1 + r.l2),
        solver=r.solver,
        gradient_tol=r.tolerance,
        max_iter=10_000,
    )
    return fit(r, model, r.rows.table, offset=r.rows.offsets)


def run_polars(r: Request) -> Result:
    """The figure is the number of rows."""
    import polars

    with r.clock:
        if r.path.endswith(".parquet"):
            frame = polars.read_parquet(r.path)
        else:
            frame = polars.read_csv(r.path)
    return Result(np.zeros(0), frame.height)


PEERS: dict[str, Callable[[Request], Result]] = {
    "sklearn": run_sklearn,
    "sklearnex": run_intelex,
    "numpy": run_numpy,
    "glum": run_glum,
    "polars": run_polars,
}


def version(module: str) -> str:
    if module == "sklearnex":
        from importlib import metadata

        return metadata.version("scikit-learn-intelex")
    return str(importlib.import_module(module).__version__)


def answer(fields: dict[str, str]) -> str:
    if fields["solver"] == "version":
        with Clock():
            return version(fields["peer"])
    request = Request(fields)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # tuning stops fits before they converge
        result = PEERS[fields["peer"]](request)
    result.weights.astype("f8").tofile(fields["result"])
    return f"{request.clock.seconds} {result.figure}"


def main() -> None:
    for line in sys.stdin:
        fields = dict(pair.split("=", 1) for pair in line.rstrip("\n").split("\t"))
        print("done", answer(fields), flush=True)


if __name__ == "__main__":
    main()
