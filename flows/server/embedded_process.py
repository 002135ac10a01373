"""The embedded server's process. It prints its URL when ready, and ends when its input closes."""

import asyncio
import gc
import os
import socket
import sqlite3
import sys
import tempfile
import threading
from concurrent.futures import Future
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from uvicorn import Server

_SETTINGS = {
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_API_BASE_PATH": "/api",
}


def main() -> None:
    os.environ.update(_SETTINGS)
    serving: Future[Server] = Future()
    threading.Thread(target=_follow_driver, args=(serving,), daemon=True).start()
    gc.disable()  # Start-up makes millions of objects that all stay.
    asyncio.run(_serve(serving))
    os._exit(0)  # Everything is saved, and freeing those objects takes a second.


def _follow_driver(serving: "Future[Server]") -> None:
    """The pipe closes however the driver ends, even by SIGKILL."""
    os.read(sys.stdin.fileno(), 1)
    if not serving.done():
        os._exit(0)
    serving.result().should_exit = True


async def _serve(serving: "Future[Server]") -> None:
    import uvicorn
    from prefect.server.api.server import create_app

    await _create_database()
    app = create_app(ephemeral=True)
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="off"))
    listener = socket.create_server(("127.0.0.1", 0))
    # From here on the user's database may be open, so leave in good order.
    serving.set_result(server)
    async with app.router.lifespan_context(app):
        gc.freeze()
        gc.enable()
        with suppress(BrokenPipeError):
            print(f"http://127.0.0.1:{listener.getsockname()[1]}/api", flush=True)
        await server.serve([listener])


async def _create_database() -> None:
    """Build a first database aside, so that neither Ctrl-C nor a second run meets half of one."""
    from prefect.server.database import provide_database_interface
    from prefect.server.database.configurations import AioSqliteConfiguration
    from prefect.server.database.dependencies import temporary_database_config
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    database, url = settings.home / "prefect.db", settings.server.database.connection_url
    if database.exists() or url is None or url.get_secret_value() != _url(database):
        return
    with tempfile.TemporaryDirectory(prefix="sbc-prefect-") as scratch:
        draft = Path(scratch, "prefect.db")
        with temporary_database_config(AioSqliteConfiguration(_url(draft))):
            await provide_database_interface().create_db()
            await (await provide_database_interface().engine()).dispose()
        database.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        whole = database.with_name(f"prefect.db.{os.getpid()}")
        with closing(sqlite3.connect(draft)) as source, closing(sqlite3.connect(whole)) as copy:
            source.backup(copy)
    with suppress(OSError):  # Another run made it first, or hard links fail and Prefect makes it.
        os.link(whole, database)
    whole.unlink()


def _url(database: Path) -> str:
    return f"sqlite+aiosqlite:///{database}"


if __name__ == "__main__":
    main()
