"""Times pandas' read_csv on one file, and prints the figures as JSON."""

import json
import resource
import sys
import time

import pandas


def main(path: str) -> None:
    start = time.perf_counter()
    frame = pandas.read_csv(path)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(json.dumps({"Rows": len(frame), "Seconds": seconds, "Bytes": peak}))


if __name__ == "__main__":
    main(sys.argv[1])
