"""`vmch ui` starts MLflow's own server, on loopback."""

import os
import socket
import sys
from contextlib import suppress

from vmch.errors import InputError, require_number
from vmch.io.systems import WINDOWS, become
from vmch.study.config.secrets import without_password
from vmch.study.tracking.store import MLFLOW_DEFAULTS, Store, resolve_uri
from vmch.study.tracking.views import link

HOST = "127.0.0.1"


def serve(uri: str | None, port: int | None) -> None:
    """Replace this process by MLflow's server on a free port, or name the tracking server's own UI."""
    uri = resolve_uri(uri)
    if uri.startswith("http"):
        print(f"The tracking server has its own UI: {without_password(uri)}")
        return
    if port is not None:
        require_number("--port", port, 1, 65535, whole=True)
    free = next(filter(_is_free, [port] if port else range(5000, 5100)), None)
    if free is None:
        raise InputError(f"port {port or 5000} is in use; choose another with --port")
    with (store := Store(uri, "")).connecting():  # this mends a moved or an older store
        studies = store.studies()[:5]
        for study in studies:
            with suppress(Exception):  # a store that is read-only still opens
                store.add_views(study)
    print(f"MLflow's UI is starting at http://{HOST}:{free} (Ctrl-C ends it)")
    for study in studies:
        print(f"  {study.name}: {link(f'http://{HOST}:{free}', study.experiment_id)}")
    sys.stdout.flush()
    options = ["--host", HOST, "--port", str(free), "--workers", "1"]
    # Background jobs serve MLflow's language-model features, and would start a dozen processes.
    environment = MLFLOW_DEFAULTS | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"} | dict(os.environ)
    environment["MLFLOW_BACKEND_STORE_URI"] = uri  # a password among the arguments would show in `ps`
    environment["PYTHONSAFEPATH"] = "1"  # or a module beside the store could take a library's place
    become([sys.executable, "-m", "mlflow", "server", *options], environment)


def _is_free(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, not WINDOWS)  # there it shares a busy port
        try:
            probe.bind((HOST, port))
        except OSError:
            return False
    return True
