import ast
from pathlib import Path

import nbformat

NOTEBOOK = Path(__file__).parents[2] / "docs/notebook.ipynb"


def shown_by(source, names):
    """Run a cell as a kernel would, and draw the value of its last line."""
    *statements, last = ast.parse(source).body
    exec(compile(ast.Module(statements, []), NOTEBOOK.name, "exec"), names)
    value = eval(compile(ast.Expression(last.value), NOTEBOOK.name, "eval"), names)
    return next(getattr(value, way)() for way in ("_repr_png_", "_repr_html_", "__repr__") if hasattr(value, way))


def test_the_notebook_goes_from_counts_to_a_figure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    notebook, names = nbformat.read(NOTEBOOK, nbformat.NO_CONVERT), {}
    nbformat.validate(notebook)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in cells)
    shown = [shown_by(cell.source, names) for cell in cells]
    assert [each[:4] for each in shown if isinstance(each, bytes)] == [b"\x89PNG"] * 2
    fidelity = names["result"].process_fidelity
    assert abs(fidelity.value - names["truth"]) < 3 * fidelity.stderr
    assert {file.name for file in tmp_path.iterdir()} == {"cz.csv", "cz-chi.pdf", "cz-results.csv", "cz.html"}
