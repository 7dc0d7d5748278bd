"""Submitting, listing and the stored format: everything that needs no run."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from batch_helpers import JOB

from distpf import InputError, load_job
from distpf.batch import local, submission
from distpf.batch.store import FORMAT_VERSION, open_queue
from distpf.storage.lock import RunLock

FROM_FILE = {"initial.kind": "file", "initial.path": "start.npy"}


def submit(service, *files, overrides=()):
    with open_queue(service.path, create=True) as queue:
        return list(submission.submit(queue, submission.plan(queue, map(Path, files), dict(overrides))))


def frozen_job(service, entry):
    with open_queue(service.path) as queue:
        queue.unpack(entry)
    return load_job(entry.job_file)


def test_flags_override_the_batch_table_and_a_missing_worker_is_mentioned(service):
    job = service.job(extra='[batch]\nranks = 2\npriority = 5\n[sweep]\n"initial.seed" = [1, 2]')
    done = service("submit", job, "--priority", "-3", "-o", "out")
    assert done.stdout.splitlines() == ["job 1 job/seed-1: queued", "job 2 job/seed-2: queued"]
    assert "no worker is running" in done.stderr
    assert [(row["ranks"], row["priority"], row["directory"]) for row in service.rows()] == [
        (2, -3, str(service.folder / "out" / name)) for name in ("seed-1", "seed-2")
    ]

    assert service("cancel", "1-2").stdout.count("cancelled") == 2
    assert service("retry", "2").stdout == "job 2 job/seed-2: queued\n"
    _, row, counts = service("queue", "--active").stdout.splitlines()
    assert (row.split()[:3], counts) == (["2", "queued", "0%"], "1 queued")
    assert "no job 7" in service("cancel", "2", "7", expect=2).stderr
    assert service.entry(2).state == "queued"


def test_eight_submitters_at_once_lose_nothing(service):
    job = service.job(extra=f'[sweep]\n"initial.seed" = {list(range(25))}')
    submitters = [service.start("submit", job, "-o", f"out-{i}") for i in range(8)]
    assert [submitter.wait(240) for submitter in submitters] == [0] * 8
    rows = service.rows()
    assert [row["id"] for row in rows] == list(range(1, 201))
    assert len({row["directory"] for row in rows}) == 200


def test_the_job_and_its_input_are_frozen(service):
    field = np.random.default_rng(0).random((16, 24))
    np.save("start.npy", field)
    job = service.job(extra='[sweep]\n"model.mobility" = [1, 2]')
    first, second = submit(service, job, overrides=FROM_FILE)
    np.save("start.npy", 0 * field)
    Path(job).unlink()

    frozen = frozen_job(service, second)
    assert (frozen.name, frozen.model.mobility) == ("job", 2)
    assert frozen.output.directory == service.folder / "runs/job/mobility-2"
    assert np.array_equal(np.load(frozen.initial.path), field)
    assert frozen_job(service, first).initial.path == frozen.initial.path  # one copy for the sweep


@pytest.mark.parametrize(
    ("extra", "complaint"),
    [
        ('[sweep]\n"model.gamma1" = [1, -1]', "model.gamma1"),
        ('[sweep]\n"batch.ranks" = [1, 29]', "batch.ranks"),
        ('[[sweep.cases]]\n"initial.kind" = "file"\n"initial.path" = "absent.npy"', "does not exist"),
        ('[output]\ndirectory = "runs/../runs/good"', "both write to"),
        ('[output]\ndirectory = "runs/first"', "job 1 is already queued"),
        ('[batch]\ntime = "5m"\nmargin = "5m"', "batch.margin"),
        ('[batch]\nbackend = "slurm"\nnodes = 2', "batch.nodes"),
        ('[batch]\npartition = "a\\nb"', "batch.partition"),
        ('[batch]\noptions = ["mem=1G"]', "batch.options"),
        ('[batch]\noptions = ["--no-requeue"]', "batch.options"),
        ('[batch]\nlauncher = "srun \'"', "batch.launcher"),
    ],
)
def test_one_bad_member_queues_nothing(service, extra, complaint):
    submit(service, service.job("first"))
    with pytest.raises(InputError, match=complaint):
        submit(service, service.job("good"), service.job("bad", extra))
    with open_queue(service.path) as queue:
        assert [entry.name for entry in queue.entries()] == ["first"]


def test_names_stay_text_in_sql(service):
    name = 'x\'); DROP TABLE entries; -- "é" ?'
    (entry,) = submit(service, service.job(name))
    assert service.entry(entry.id) == entry
    assert frozen_job(service, entry).name == name


def test_the_default_queue_is_in_the_state_folder_and_looking_creates_nothing(service):
    service.environment = {"DISTPF_QUEUE": "", "XDG_STATE_HOME": str(service.folder / "state")}
    assert service.rows() == []
    assert not Path("state").exists()
    service("submit", service.job())
    assert Path("state/distpf/queue.db").exists()


def test_what_is_not_a_queue_is_refused_and_left_alone(service):
    Path("job.toml").write_text(JOB)
    with closing(sqlite3.connect("other.db")) as other:
        other.execute("CREATE TABLE theirs (x)")
    for name, complaint in [("job.toml", "not a queue"), ("other.db", "another program"), (".", "folder")]:
        with pytest.raises(InputError, match=complaint), open_queue(Path(name), create=True):
            pass
    assert Path("job.toml").read_text() == JOB


def test_a_newer_format_is_refused_by_name(service):
    submit(service, service.job())
    with closing(sqlite3.connect(service.path)) as database:
        database.execute(f"PRAGMA user_version = {FORMAT_VERSION + 1}")
    assert f"format version {FORMAT_VERSION + 1}" in service("queue", expect=2).stderr


def test_a_run_on_another_node_lives_while_it_holds_its_directory(service):
    """As one that an earlier release launched there, with only a flock on its entry."""
    (entry,) = submit(service, service.job())
    Path(entry.directory).mkdir(parents=True)
    with open_queue(service.path) as queue:
        queue.update(entry, state="running", host="elsewhere")
        lock = RunLock(Path(entry.directory))
        local.refresh(queue)
        assert queue.get(1).state == "running"
        lock.release()
        local.refresh(queue)
        assert queue.get(1).state == "queued"


def test_the_stored_queue_of_format_1_opens_and_runs(service):
    """Never regenerate these files: they stand for the queues that users already have."""
    shutil.copytree(Path(__file__).with_name("stored_queue_1"), service.folder, dirs_exist_ok=True)
    assert [(row["name"], row["state"], row["launches"]) for row in service.rows()] == [
        ("done", "finished", 1),
        ("broken", "failed", 1),
        ("sweep/seed-1", "queued", 1),  # it was running when its machine went down
        ("cluster", "cancelled", 0),
    ]
    assert "radicand" in service("logs", "2").stdout
    service("worker", "--cores", "1", "--until-empty")
    assert service.states() == ["finished", "failed", "finished", "cancelled"]
    assert (service.folder / "runs/sweep/seed-1/series.csv").exists()
