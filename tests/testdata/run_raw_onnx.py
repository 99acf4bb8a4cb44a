"""Runs graphs of raw columns on JSON Lines, and prints each row's outputs as JSON.

The argument is a JSON file that lists objects with Graph and Rows. A run that
fails gives its error in place of the outputs.
"""

import json
import sys
from pathlib import Path

import numpy as np
import onnx
import onnxruntime


def run(graph: str, path: str) -> dict[str, object]:
    """Returns, for each row, the entries of all the outputs in their order."""
    onnx.checker.check_model(onnx.load(graph), full_check=True)
    session = onnxruntime.InferenceSession(graph, providers=["CPUExecutionProvider"])
    columns = json.loads(session.get_modelmeta().custom_metadata_map["columns"])
    rows = [json.loads(line) for line in Path(path).read_text().splitlines()]
    inputs = {}
    for column, entry in zip(columns, session.get_inputs(), strict=True):
        if entry.type == "tensor(string)":
            texts = [row.get(column, "(absent)") or "" for row in rows]
            inputs[entry.name] = np.array(texts, dtype=object)
        else:
            numbers = [row.get(column, 0) for row in rows]
            inputs[entry.name] = np.array(numbers, dtype="float64")
    try:
        whole = session.run(None, inputs)
    except onnxruntime.capi.onnxruntime_pybind11_state.InvalidArgument as error:
        return {"Error": str(error)}
    for part in [slice(0, 0)] + [slice(i, i + 1) for i in range(min(len(rows), 30))]:
        batch = {name: values[part] for name, values in inputs.items()}
        for out, among in zip(session.run(None, batch), whole, strict=True):
            if out.shape != among[part].shape:
                sys.exit(f"{graph} gives the shape {out.shape} for the rows {part}")
            if out.dtype == "float64" and not np.allclose(out, among[part]):
                sys.exit(f"{graph} gives {out} for the rows {part} alone")
    outputs = [out.reshape(len(rows), -1) for out in whole]
    listed = [[x for out in outputs for x in out[i].tolist()] for i in range(len(rows))]
    return {"Outputs": listed}


if __name__ == "__main__":
    onnxruntime.set_default_logger_severity(4)
    cases = json.loads(Path(sys.argv[1]).read_text())
    print(json.dumps([run(c["Graph"], c["Rows"]) for c in cases]))
