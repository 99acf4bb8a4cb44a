"""Prints what "ringopt eval --json" should, from scikit-learn. Arguments: pairs of a table and predict's output for it."""

import csv
import json
import sys
from typing import Any

import numpy as np
from sklearn import metrics
from sklearn.calibration import calibration_curve


def read(path: str) -> dict[str, Any]:
    with open(path, newline="") as file:
        header, *rows = csv.reader(file)
    return {name: np.array(column) for name, column in zip(header, zip(*rows))}


def details(
    table: dict[str, Any], predicted: dict[str, Any], weights: Any
) -> dict[str, Any]:
    labels, prediction = table["y"], predicted["prediction"]
    result: dict[str, Any] = {}
    exposure = np.ones(len(labels))
    if "e" in table:
        actual, expected, exposure = (
            labels.astype(float),
            prediction.astype(float),
            table["e"].astype(float),
        )
    else:
        classes = sorted(set(labels))
        if len(classes) == 2:
            actual, expected = (
                labels == classes[1],
                predicted["probability"].astype(float),
            )
        else:
            actual, expected = (
                labels == prediction,
                np.max([predicted[name].astype(float) for name in classes], axis=0),
            )
        arguments = {"y_true": labels, "y_pred": prediction, "sample_weight": weights}
        each = metrics.precision_recall_fscore_support(**arguments)
        macro = metrics.precision_recall_fscore_support(**arguments, average="macro")
        # A row of weight 3 is three rows.
        curve = calibration_curve(
            np.repeat(actual, weights),
            np.repeat(expected, weights),
            n_bins=10,
            strategy="quantile",
        )
        result = {
            "accuracy": metrics.accuracy_score(**arguments),
            "classes": [
                dict(zip(["class", "precision", "recall", "f1", "rows"], row))
                for row in zip(classes, *each)
            ],
            "macro_average": dict(zip(["precision", "recall", "f1"], macro)),
            "confusion_matrix": metrics.confusion_matrix(**arguments).tolist(),
            "calibration": [{"actual": a, "expected": e} for a, e in zip(*curve)],
        }

    def group(rows: Any) -> dict[str, Any]:
        size, total, wanted = (
            np.sum((weights * x)[rows]) for x in (exposure, actual, expected)
        )
        return {
            "actual": total / size,
            "expected": wanted / size,
            "ratio": total / wanted,
            "actual_total": total,
        }

    result["overall"] = group(weights > 0)
    towns = [
        {"group": town or "(missing)", **group(table["town"] == town)}
        for town in ["a", "b", "c", ""]
    ]
    result["by"] = [{"groups": towns}, {}]
    if "e" not in table:
        x = np.array([float(text or "nan") for text in table["x"]])
        edges = np.nanpercentile(np.repeat(x, weights), [25, 50, 75])
        bins = np.where(np.isnan(x), 4, np.searchsorted(edges, x))
        bins[weights == 0] = -1
        result["by"][1] = {
            "groups": [
                {"rows": np.sum(bins == k), **group(bins == k)} for k in range(5)
            ]
        }
    return result


results = []
for data, predictions in zip(sys.argv[1::2], sys.argv[2::2]):
    columns, outputs = read(data), read(predictions)
    counts = columns["w"].astype(int)
    results.append(
        {
            **details(columns, outputs, np.ones_like(counts)),
            "weighted_metrics": details(columns, outputs, counts),
        }
    )
print(json.dumps(results, default=float))
