import runpy

import pytest
from ranks import ROOT

TABLES = runpy.run_path(str(ROOT / "run/benchmarks/paper_tables.py"))
CELLS = TABLES["cells"]()


@pytest.mark.parametrize("table", sorted({cell["table"] for cell in CELLS}))
def test_cells_of_every_table_match_the_paper(table):
    chosen = [cell for cell in CELLS if cell["table"] == table and cell["nodes"] in ("10", "40", "100", "500", "10000")]
    assert len(chosen) >= 4
    assert [(cell, fault) for cell in chosen if (fault := TABLES["mismatch"](cell)[1])] == []
