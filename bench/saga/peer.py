"""Prints the seconds that one pass of scikit-learn's saga takes, without its set-up.

Arguments: a LIBSVM file, and the L1 share of a penalty of 1/n (0 or 1).
"""

import sys
import time
import warnings

import numpy as np
import sklearn
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import LogisticRegression


def main() -> None:
    warnings.simplefilter("ignore")  # it is stopped before it converges
    x, y = load_svmlight_file(sys.argv[1])
    x.indices, x.indptr = x.indices.astype(np.int32), x.indptr.astype(np.int32)

    def seconds(passes: int) -> float:
        model = LogisticRegression(
            solver="saga",
            l1_ratio=float(sys.argv[2]),
            fit_intercept=False,
            tol=0,
            max_iter=passes,
            random_state=1,
        )
        start = time.perf_counter()
        model.fit(x, y)
        took = time.perf_counter() - start
        assert model.n_iter_[0] == passes
        return took

    print((seconds(7) - seconds(1)) / 6, sklearn.__version__)


if __name__ == "__main__":
    main()
