"""The queue on disk: an SQLite file PATH, and the folder PATH.d beside it.

    PATH.d/jobs/TOKEN/      an entry's job file, batch script, log, lock and record of launches
    PATH.d/inputs/DIGEST/   a frozen input file
    PATH.d/workers/TOKEN    locked while that worker lives

The format version covers both. The journal is SQLite's default one, because a write-ahead log does
not work on the network file systems where clusters keep home folders.
"""

import os
import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from distpf import __version__
from distpf.batch.entry import Entry
from distpf.errors import DistpfError, InputError

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"dspf", "big")
_PATIENCE = 300  # seconds to wait for another writer
_LOOK_AHEAD = 200  # waiting entries that a worker chooses among

_SCHEMA = f"""
CREATE TABLE entries (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    folder TEXT NOT NULL, name TEXT NOT NULL, backend TEXT NOT NULL,
    ranks INTEGER NOT NULL, priority INTEGER NOT NULL, retries INTEGER NOT NULL,
    directory TEXT NOT NULL, submitted_from TEXT NOT NULL, submitted_at REAL NOT NULL,
    state TEXT NOT NULL, reason TEXT NOT NULL, overtaken INTEGER NOT NULL,
    worker TEXT, host TEXT, slurm_job TEXT, stop_as TEXT, stop_by REAL
);
CREATE TABLE frozen (entry INTEGER PRIMARY KEY REFERENCES entries, job TEXT NOT NULL, script TEXT);
CREATE INDEX in_turn ON entries (state, backend, priority DESC, id);
CREATE UNIQUE INDEX one_writer ON entries (directory) WHERE state IN ('queued', 'running');
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION}
"""


class Queue:
    def __init__(self, path: Path, database: sqlite3.Connection) -> None:
        self.path = path
        self.folder = path.with_name(f"{path.name}.d")
        self._database = database

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Nobody else writes during the block, and all of it is stored or none."""
        self._database.execute("BEGIN IMMEDIATE")
        with self._database:
            yield

    def entries(self) -> list[Entry]:
        return self._select("ORDER BY id")

    def get(self, number: int) -> Entry:
        (entry,) = self.between(number, number)
        return entry

    def between(self, first: int, last: int) -> list[Entry]:
        if found := self._select("WHERE id BETWEEN ? AND ? ORDER BY id", first, last):
            return found
        wanted = first if first == last else f"from {first} to {last}"
        raise InputError(f"{self.path} has no job {wanted}. `distpf queue` lists its jobs.")

    def having(self, state: str, backend: str) -> list[Entry]:
        return self._select("WHERE state = ? AND backend = ? ORDER BY id", state, backend)

    def waiting(self, cores: int) -> list[Entry]:
        """The next local jobs that fit in so many cores, in their turn."""
        return self._select(
            "WHERE state = 'queued' AND backend = 'local' AND ranks <= ? ORDER BY priority DESC, id LIMIT ?",
            cores,
            _LOOK_AHEAD,
        )

    def new_folder(self) -> Path:
        """A name for an entry's folder. It is random, so it also tells the entry's processes apart."""
        return self.folder / "jobs" / secrets.token_hex(8)

    def add(self, entry: Entry, job: str, script: str | None) -> Entry:
        self.require_unclaimed(entry)
        row = vars(entry) | {"id": None, "folder": entry.folder.name}
        columns, marks = ", ".join(row), ", ".join("?" * len(row))
        cursor = self._database.execute(f"INSERT INTO entries ({columns}) VALUES ({marks})", [*row.values()])
        self._database.execute("INSERT INTO frozen VALUES (?, ?, ?)", (cursor.lastrowid, job, script))
        return replace(entry, id=cursor.lastrowid or 0)

    def update(self, entry: Entry, **changes: Any) -> Entry:
        assignments = ", ".join(f"{column} = ?" for column in changes)
        self._database.execute(
            f"UPDATE entries SET {assignments} WHERE id = ?", [*changes.values(), entry.id]
        )
        return replace(entry, **changes)

    def settle(self, entry: Entry, state: str, reason: str) -> None:
        """Record how a launch ended. A stop that the queue asked for is no fault of the job."""
        if entry.stop_as and state != "finished":
            state, reason = entry.stop_as, "its worker was stopped" if entry.stop_as == "queued" else ""
        self.update(entry, state=state, reason=reason, worker=None, stop_as=None, stop_by=None)

    def require_unclaimed(self, entry: Entry) -> None:
        for other in self._select("WHERE directory = ? AND state IN ('queued', 'running')", entry.directory):
            raise InputError(
                f"{entry.name}: job {other.id} is already {other.state} and writes to {entry.directory}. "
                f"Choose another output directory, or `distpf cancel {other.id}` first."
            )

    def unpack(self, entry: Entry) -> None:
        """Write the frozen job, and its batch script if it has one, to the entry's folder."""
        texts = self._database.execute("SELECT job, script FROM frozen WHERE entry = ?", [entry.id])
        entry.folder.mkdir(parents=True, exist_ok=True)
        for path, text in zip((entry.job_file, entry.script), texts.fetchall()[0], strict=True):
            if text is not None:
                path.write_text(text, encoding="utf-8")

    def _select(self, clauses: str, *values: Any) -> list[Entry]:
        jobs = self.folder / "jobs"
        cursor = self._database.execute(f"SELECT * FROM entries {clauses}", values)
        columns = [column[0] for column in cursor.description]
        rows = (dict(zip(columns, row, strict=True)) for row in cursor.fetchall())
        return [Entry(**row | {"folder": jobs / row["folder"]}) for row in rows]

    def _prepare(self) -> None:
        if self._is_blank():
            with self.transaction():
                for statement in _SCHEMA.split(";") if self._is_blank() else ():
                    self._database.execute(statement)
        if self._pragma("application_id") != _APPLICATION_ID:
            raise InputError(f"{self.path} is another program's database. Choose another --queue.")
        if (version := self._pragma("user_version")) > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has queue format version {version}, and distpf {__version__} reads up to "
                f"{FORMAT_VERSION}. Upgrade distpf, or choose another --queue."
            )

    def _is_blank(self) -> bool:
        return self._pragma("schema_version") == 0

    def _pragma(self, name: str) -> int:
        return int(self._database.execute(f"PRAGMA {name}").fetchall()[0][0])


@contextmanager
def open_queue(path: Path | None, create: bool = False) -> Iterator[Queue]:
    """The queue at `path`, by default the user's. One that does not exist is empty."""
    path = (path or _default_path()).expanduser().resolve()
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give --queue a file, such as {path / 'queue.db'}.")
        if create:
            path.parent.mkdir(parents=True, exist_ok=True)
        place = path if create or path.exists() else ":memory:"
        with closing(sqlite3.connect(place, timeout=_PATIENCE, isolation_level=None)) as database:
            queue = Queue(path, database)
            queue._prepare()
            yield queue
    except BrokenPipeError:
        raise  # the reader of our output left, which is no fault of the queue
    except (sqlite3.Error, OSError) as error:
        if type(error) is sqlite3.DatabaseError:
            raise InputError(f"{path} is not a queue, or is damaged ({error}). Check --queue.") from None
        raise DistpfError(
            f"the queue {path} cannot be used ({error}). It needs a writable disk with space and file locks."
        ) from None


def _default_path() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state", "distpf", "queue.db")
