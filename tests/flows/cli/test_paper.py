import io

import pandas as pd
from matplotlib.image import imread

from flows.cli import main
from tests.scenarios import REFERENCE


def test_the_tables_and_figures(tmp_path, capsys):
    folder = tmp_path / "new" / "figures"
    assert main(["paper", "--figures", str(folder)]) == 0
    out = capsys.readouterr().out
    lines = [" ".join(line.split()) for line in out.splitlines()]
    tables = [line.split(".")[0] for line in lines if line.startswith("Table")]
    assert tables == [f"Table {number}" for number in (1, 2, 4, 5, 6, 7, 9, 10)]
    assert (out.count("% ("), out.count(")*")) == (2 * 312, 24)
    row = lines.index("preemptive III paper 1.1% (1.0) - 12.4% (5.9) 10.0% (4.8) -")
    assert lines[row + 1] == "ours 1.0% (0.9) - 12.8% (6.1) 10.8% (5.2) -"
    pictures = sorted(folder.iterdir())
    assert [path.name for path in pictures] == [f"figure-{number}.png" for number in range(1, 7)]
    assert all(imread(path).std() > 0 for path in pictures)


def test_simulation_gives_the_same_cells_but_for_its_noise(capsys):
    assert main(["paper", "--against", "simulation", "--format", "csv"]) == 0
    cells = pd.read_csv(io.StringIO(capsys.readouterr().out))
    exact = pd.read_csv(REFERENCE / "paper-tables.csv")["against_exact_absolute"]
    gaps = abs(cells["absolute"].values - exact.values)
    # 4,000 replications leave a standard error of up to 0.7 customers in one period.
    assert 1e-3 < gaps.mean() < 0.15
    assert gaps.max() < 1


def test_a_file_in_place_of_the_folder_is_refused_and_kept(tmp_path, capsys):
    taken = tmp_path / "notes.txt"
    taken.write_text("mine")
    assert main(["paper", "--figures", str(taken)]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert f"{taken}: the figures can't be written there" in err
    assert taken.read_text() == "mine"
