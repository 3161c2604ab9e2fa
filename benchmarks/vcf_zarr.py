"""VCF Zarr as a peer. bio2zarr has an environment of its own in the corpus, whose Python runs this file to time it."""

import json
import statistics
import sys
import time


def main(store: str, key: str, queries: str) -> None:
    """Prints the dtype, and the median time of all queries but the first. A query is a row, a column, or neither."""
    import zarr

    zarr.config.set({"threading.max_workers": 2})
    array = zarr.open(store, mode="r")[f"call_{key}"]
    times = []
    for query in json.loads(queries):
        index = tuple(slice(None) if number is None else number for number in query)
        started = time.perf_counter()
        array[index]
        times.append(time.perf_counter() - started)
    print(json.dumps({"dtype": str(array.dtype), "seconds": statistics.median(times[1:])}))


if __name__ == "__main__":
    main(*sys.argv[1:])
