"""Trains Vowpal Wabbit for one pass, and prints its seconds, test loss and version.

Arguments: the training file, the test file, a model path, then more of its flags.
"""

import sys
import time
import warnings


def main() -> None:
    warnings.simplefilter("ignore")
    import vowpalwabbit

    train, test, model, *flags = sys.argv[1:]
    common = ["--loss_function", "logistic", "--quiet"]

    start = time.perf_counter()
    learner = vowpalwabbit.Workspace(
        arg_list=[*common, "-d", train, "-b", "24", "-f", model, *flags]
    )
    learner.finish()
    seconds = time.perf_counter() - start

    scorer = vowpalwabbit.Workspace(arg_list=[*common, "-d", test, "-t", "-i", model])
    loss = scorer.get_sum_loss() / scorer.get_weighted_examples()
    scorer.finish()
    print(seconds, loss, vowpalwabbit.__version__)


if __name__ == "__main__":
    main()
