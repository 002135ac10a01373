from pathlib import Path

import pytest

from pipeline import RunError, StudyError
from pipeline.cluster.cluster_file import read_cluster_file
from pipeline.cluster.sizing import Size

SLURM = 'kind = "slurm"\nworkers = 2\n'


def read(folder, text):
    (folder / "cluster.toml").write_text(text)
    return read_cluster_file(folder / "cluster.toml")


def test_the_shipped_slurm_file_is_adaptive():
    file = read_cluster_file(Path(__file__).parents[3] / "deploy/slurm/cluster.toml")
    assert (file.kind, file.size, file.wait) == ("slurm", Size(2, 64), 3600)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("kind = slurm", "is not TOML"),
        ("workers = 2", "kind is missing"),
        ('kind = "yarn"\nworkers = 2', '"yarn" is not known'),
        ('kind = "slurm"', "workers is missing"),
        ('kind = "slurm"\nworker = 2', 'Did you mean "workers"'),
        ('kind = "slurm"\nworkers = 0', "workers = 0 is not a size"),
        ('kind = "slurm"\nworkers = true', "is not a size"),
        ('kind = "slurm"\nworkers = { minimum = 4, maximum = 2 }', "is not a size"),
        ('kind = "slurm"\nworkers = { max = 2 }', 'Did you mean "maximum"'),
        (SLURM + '[options]\ncores = "2"', "Write a whole number"),
        (SLURM + "options = 3", "is not a table"),
        (SLURM + '[options]\nwall_time = "1:00:00"', 'Did you mean "walltime"'),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, message):
    with pytest.raises(StudyError, match=message):
        read(tmp_path, text)


def test_a_machine_without_slurm_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(RunError, match="no `sbatch` here"), read(tmp_path, SLURM).start(print):
        pass
