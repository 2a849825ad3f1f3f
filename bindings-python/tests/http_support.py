"""Running an app under uvicorn, on loopback."""

import contextlib
import socket

import uvicorn
from support import spawn, until


@contextlib.contextmanager
def serving(app, server_class=uvicorn.Server):
    """Gives the URL and the server."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = server_class(uvicorn.Config(app, log_level="critical", ws="none"))
        join = spawn(server.run, [listener])
        try:
            until(lambda: server.started)
            yield f"http://127.0.0.1:{listener.getsockname()[1]}", server
        finally:
            server.should_exit = True
            join()
