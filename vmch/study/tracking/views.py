"""What MLflow's UI shows first. It reads a saved view from a tag of the experiment."""

import json

# Okabe and Ito's, which people with colour blindness tell apart too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_VIEW = "vmch"
_METRICS = ("gap_median", "digits_median", "solved", "FR", "evals_to_settle", "seconds_mean", "trials")
_CURVES = {"curve/gap": "log", "curve/f": "linear", "curve/violation": "log", "curve/feasible": "linear"}
_COLUMNS = ["tags.`median`", *(f"metrics.`{name}`" for name in _METRICS)]
_STATE = {
    "searchFilter": "metrics.trials > 0",  # the table loads 100 runs at a time, and trials would fill it
    "selectedColumns": _COLUMNS,
    "columnOrder": _COLUMNS,
    "compareRunSections": [
        {"uuid": "curve", "name": "curve", "display": True, "isReordered": True, "columns": 2}
    ],
    "compareRunCharts": [
        {"uuid": name, "metricSectionId": "curve", "type": "LINE", "metricKey": name, "isGenerated": True}
        | {"xAxisKey": "step", "xAxisScaleType": "log", "scaleType": scale, "lineSmoothness": 0}
        for name, scale in _CURVES.items()
    ],
}
EXPERIMENT_TAGS = {
    "mlflow.experimentKind": "custom_model_development",
    f"mlflow.sharedViewState.{_VIEW}": json.dumps(_STATE),
}


def link(server: str, experiment_id: str) -> str:
    query = f"viewStateShareKey={_VIEW}&workflowType=machine_learning"
    return f"{server.rstrip('/')}/#/experiments/{experiment_id}/runs?{query}"
