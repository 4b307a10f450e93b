"""What a Dask worker runs first. It is sent as text, so it runs under any Python and needs no ftps-stim there."""

import importlib
import pickle
import socket
import sys


def serve_checked(python: str, expected: dict[str, str], request: "bytes | None") -> bytes:
    """Checks the worker's versions, and then serves a pickled request if it is given one."""
    found = {"Python": "{}.{}".format(*sys.version_info)}
    try:
        if found["Python"] == python:
            found |= importlib.import_module("ftps_stim.collection.running.cluster").versions()
        faults = [
            f"has {name} {found.get(name)}, but this job has {version}"
            for name, version in {"Python": python, **expected}.items()
            if found.get(name) != version
        ]
    except ImportError as error:
        faults = [f"cannot import this version of ftps-stim ({error})"]
    if faults:
        raise ValueError(
            f"A worker on {socket.gethostname()} {faults[0]}. "
            f"Install the same versions everywhere, and restart the workers."
        )
    worker = importlib.import_module("ftps_stim.collection.running.worker")
    return b"" if request is None else pickle.dumps(worker.serve(pickle.loads(request)))
