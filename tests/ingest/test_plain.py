import csv
import io

from hypothesis import example, given
from hypothesis import strategies as st

from monitor.ingest.files.plain import split_plain

CELLS = st.sampled_from(["a", "1.5", "a", "b c", "", " a", '"a"', "a,b", "\r"])
LINES = st.tuples(CELLS, CELLS, st.sampled_from(["\n", "\n", "\r\n", "\r", ""]))


@given(st.lists(LINES, min_size=1, max_size=3))
@example([("a", "b,c", "\n"), ("", "", "\n")])
def test_what_is_split_at_once_is_what_the_csv_module_reads(parts):
    lines = list(io.StringIO("".join("{},{}{}".format(*part) for part in parts), newline=""))

    if rows := split_plain(lines, ",", 2):
        assert list(map(list, rows)) == list(csv.reader(lines, skipinitialspace=True))


def test_ordinary_lines_are_split_at_once():
    assert list(split_plain(["a,1\r\n", "b c,\n"], ",", 2)) == [("a", "1"), ("b c", "")]
