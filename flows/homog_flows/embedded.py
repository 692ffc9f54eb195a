"""Prefect's embedded server, as a process that ends with its parent.

Left to itself, Prefect starts one that outlives a killed flow and keeps the flow's output streams open.
"""

from __future__ import annotations

import os
import socket
import sys
import threading


def main() -> None:
    """Serve on a free loopback port, print that port when ready, and stop when standard input closes."""
    parent_gone = threading.Event()

    def watch_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        parent_gone.set()

    threading.Thread(target=watch_parent, daemon=True).start()

    import uvicorn
    from filelock import FileLock
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    # Two servers that set up one new database at the same time ruin it.
    starting = FileLock(get_current_settings().home / "homog-start.lock")
    starting.acquire()
    listener = socket.create_server(("127.0.0.1", 0))

    class Server(uvicorn.Server):
        async def on_tick(self, counter: int) -> bool:
            return await super().on_tick(counter) or parent_gone.is_set()

        async def main_loop(self) -> None:
            # Only now, with the database's migrations complete, is it safe to stop.
            starting.release()
            if not parent_gone.is_set():
                print(listener.getsockname()[1], flush=True)
                await super().main_loop()

    app = create_app(ephemeral=True)
    Server(uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=2)).run([listener])


if __name__ == "__main__":
    main()
