"""Scores a9a.t with scikit-learn. Arguments: the data, coef's CSV, predict's CSV."""

import csv
import json
import sys

import numpy as np
from sklearn import datasets, metrics

x, y = datasets.load_svmlight_file(sys.argv[1], n_features=123, zero_based=False)
with open(sys.argv[2]) as file:
    weights = {row["feature"]: float(row["weight"]) for row in csv.DictReader(file)}
w = np.array([weights.get(str(j), 0) for j in range(1, 124)])
z = x @ w + weights["(intercept)"]
p = 1 / (1 + np.exp(-z))

predicted = np.loadtxt(sys.argv[3], delimiter=",", skiprows=1)
assert (predicted[:, 0] == np.sign(z)).all()
assert np.allclose(predicted[:, 1], p, rtol=1e-12, atol=0)

scores = {
    "rows": len(y),
    "accuracy": metrics.accuracy_score(y, np.sign(z)),
    "log_loss": metrics.log_loss(y, p),
    "auc": metrics.roc_auc_score(y, z),
    "auprc": metrics.average_precision_score(y, z),
}
print(json.dumps(scores))
