import os
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

from homog.stats import simulate_ar

ROOT = Path(__file__).parents[2]
every_notebook = pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def plots(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def write_stand_in_for_tuscaloosa(folder):
    step = np.arange(360)
    series = simulate_ar(np.full((4, 1), 0.3), 360) + np.outer([3, 3, 0, 0], step >= 200)
    table = pd.DataFrame(series.T, columns=["target.max", "target.min", "ref.mean.max", "ref.mean.min"])
    (folder / "tuscaloosa").mkdir()
    table = table.assign(year=1950 + step // 12, month=step % 12 + 1, meta=1 * (step == 200))
    table.to_csv(folder / "tuscaloosa" / "tuscaloosa.csv", index=False)


@every_notebook
def test_it_runs_at_reduced_size_and_is_committed_with_its_plots(path, tmp_path, monkeypatch):
    monkeypatch.setenv("NOTEBOOK_SCALE", "0.005")
    if not os.environ.get("HOMOG_TEST_DATA"):
        write_stand_in_for_tuscaloosa(tmp_path)
        monkeypatch.setenv("HOMOG_TEST_DATA", str(tmp_path))
    committed = nbformat.read(path, 4)
    fresh = NotebookClient(nbformat.read(path, 4), resources={"metadata": {"path": path.parent}}).execute()
    assert plots(fresh) == plots(committed) > 0
    assert not [output for output in outputs(committed) if output.get("name") == "stderr"]


def test_the_benchmark_gives_its_verdicts():
    command = [sys.executable, "-m", "benchmarks.paper", "--scale", "0.02", "sensitivity", "optimum"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout.count("\nmet ")) == (0, 3), done.stdout + done.stderr
