import gzip
import re
import string
import tracemalloc

import numpy as np
import pytest
from samples import HOLED, SPEED, WALL, X, Y, whole

from hjpetsc import InputError, SolveWarning, eikonal, open_array, solve
from hjpetsc.readers import limits

NODES = np.column_stack([each.ravel() for each in (*np.meshgrid(X, Y, indexing="ij"), SPEED)])
SHUFFLED = np.random.default_rng(0).permutation(NODES)
BY_Y = NODES[np.argsort(NODES[:, 1], kind="stable")]


def text(rows, header="", line="{},{},{}"):
    return header + "".join(line.format(*row) + "\n" for row in np.asarray(rows).tolist())


def grid_text(values, header=""):
    return text(values, header, ",".join(["{}"] * np.shape(values)[1]))


@pytest.fixture
def table(tmp_path):
    def opened(content, **keywords):
        (tmp_path / "a.csv").write_text(content, encoding="utf-8")
        return open_array(tmp_path / "a.csv", **keywords)

    return opened


@pytest.mark.parametrize(
    ("header", "line", "keywords"),
    [
        ("x,y,vp\n", "{},{},{}", {}),
        ("", "{} {} {}", {}),
        ("# Y X Z\n", "{1} {0} {2}", {}),
        ("vp;Northing (m);Easting (m)\n", "{2};{1};{0}", {}),
        ("y,x,vp\nm,m,m/s\n", "{1},{0},{2}", {}),
        ("y,x,vp\n-,-,-\n", "{1},{0},{2}", {"skip_rows": 2}),
        ("time,x,y,vp,remark\n", '2024-01-31,{},{},{},"fine, checked"', {}),
        (",x,y,vs,vp\n", "7,{},{},1,{}", {"dataset": "vp"}),
        ("x,y,depth,vp\n", "{0},{1},{0},{2}", {"dataset": "vp"}),
        ("```\nx,y,vp\n", "{},{},{}", {}),
    ],
    ids=range(10),
)
def test_coordinates_place_the_values_in_any_order(table, header, line, keywords):
    array = table(text(SHUFFLED, header, line), **keywords)
    np.testing.assert_array_equal(whole(array), SPEED)
    assert [axis.nodes.tolist() for axis in array.axes] == [X.tolist(), Y.tolist()]


def test_lists_of_one_and_three_dimensions(table):
    assert whole(table("depth,vp\n2,7\n0,5\n1,6\n")).tolist() == [5, 6, 7]
    rows = [(z, y, x, 100 * x + 10 * y + z) for x, y, z in np.ndindex(2, 3, 4)]
    assert whole(table(grid_text(rows, "z,y,x,v\n")))[1, 2].tolist() == [120, 121, 122, 123]


@pytest.mark.parametrize("gap", [None, "", "NA", "nan"])
def test_nodes_without_a_value_are_missing(table, gap):
    gaps = text(NODES[WALL.ravel()], line=f"{{}},{{}},{gap}") if gap is not None else ""
    array = table(text(NODES[~WALL.ravel()], "x,y,vp\n") + gaps)
    np.testing.assert_array_equal(whole(array), HOLED)
    np.testing.assert_array_equal(array.read_mask((slice(0, 7), slice(0, 9))), WALL)


@pytest.mark.parametrize(
    ("content", "keywords", "cause"),
    [
        (text([*NODES, NODES[3]], "x,y,v\n"), {}, "line 65 repeats the x, y of line 5"),
        (text([*NODES[:-1], (161, 60, 5)], "x,y,v\n"), {}, "line 64 fits it least"),
        (text(np.random.default_rng(0).random((20, 3)), "x,y,v\n"), {}, "scattered"),
        (text(NODES, "x,y,u,v\n", "{0},{1},{2},{2}"), {"dataset": "w"}, "unknown dataset"),
        (text(BY_Y, "x,y,v\n"), {"skip_columns": 2, "shape": (7, 9)}, "scrambled"),
        (grid_text(SPEED), {"dataset": "v"}, "does not apply"),
        (",a,b\n0,5,6\n1,7,9\nTotal,12,15\n", {}, "line 4: the last row looks like totals"),
        ("a,b,Total\n5,6,11\n7,9,16\n", {}, "last column looks like totals"),
    ],
    ids=range(8),
)
def test_refusals(table, content, keywords, cause):
    with pytest.raises(InputError, match=cause):
        table(content, **keywords)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (NODES[1:] + 30, "some nodes missing or repeated"),
        (np.outer([1000, 1000, 1000, 3000], np.ones(5)), "line 4: the last row looks like totals"),
        (np.column_stack([SPEED, SPEED.sum(axis=1)]), "last column looks like totals"),
    ],
    ids=range(3),
)
def test_a_pattern_that_values_can_have_is_read_with_a_warning(table, tmp_path, values, cause):
    with pytest.warns(SolveWarning, match=cause):
        np.testing.assert_array_equal(whole(table(grid_text(values))), values)
    with pytest.warns(SolveWarning):
        assert re.search(cause, solve(eikonal(tmp_path / "a.csv", [(0, 1)] * 2, [(0, 0)])).report["warnings"][0])


def test_a_shape_that_fits_the_order_of_the_lines_is_kept(table):
    array = table(text(BY_Y, "x,y,v\n"), skip_columns=2, shape=(9, 7))
    np.testing.assert_array_equal(whole(array), SPEED.T)
    assert [axis.name for axis in array.axes] == ["y", "x"]


@pytest.mark.parametrize("values", [SPEED, np.random.default_rng(0).uniform(1, 200, SPEED.shape)])
def test_an_evenly_spaced_first_row_or_column_gets_a_warning(table, values):
    with_row, with_column = np.vstack([Y, values]), np.column_stack([X, values])
    for stored, keywords in (
        (with_row, ["skip_rows"]),
        (with_column, ["skip_columns"]),
        (np.column_stack([[0, *X], with_row]), ["skip_rows", "skip_columns"]),
    ):
        with pytest.warns(SolveWarning, match=".*".join(["coordinates or values", *keywords])):
            np.testing.assert_array_equal(whole(table(grid_text(stored))), stored)
        np.testing.assert_array_equal(whole(table(grid_text(stored), **dict.fromkeys(keywords, 1))), values)
        np.testing.assert_array_equal(whole(table(grid_text(stored), **dict.fromkeys(keywords, 0))), stored)


@pytest.mark.parametrize(
    "values", [np.add.outer(X, 3 * Y), np.add.outer(0 * X, Y), np.outer(X, Y), WALL * 1.0, np.ones((30, 3)), 0 * SPEED]
)
def test_plain_models_need_no_keyword(table, values):
    np.testing.assert_array_equal(whole(table(grid_text(values))), values)


def test_another_format_s_header_can_be_skipped(table):
    np.testing.assert_array_equal(whole(table(grid_text(SPEED, "DSAA\n9 7\n"), skip_rows=2)), SPEED)


def test_letters_remarks_and_wide_digits(table):
    values = np.random.default_rng(0).random((3, 26))
    np.testing.assert_array_equal(whole(table(grid_text(values, ",".join(string.ascii_uppercase) + "\n"))), values)
    assert whole(table("p,q,remark\n5,6,fine\n7,\uff19\uff0e\uff15,\n")).tolist() == [[5, 6], [7, 9.5]]


@pytest.mark.parametrize(("limit", "cause"), [("MAX_TEXT_BYTES", "4 MiB of text"), ("MAX_LINES", "4,194,304 lines")])
def test_too_much_text_is_refused_without_being_held(tmp_path, monkeypatch, limit, cause):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"1,2\n" * (1 << 20), 1) * 100)
    monkeypatch.setattr(limits, limit, 1 << 22)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"more than {cause}"):
            open_array(tmp_path / "a.csv.gz")
        assert tracemalloc.get_traced_memory()[1] < 1 << 23
    finally:
        tracemalloc.stop()
