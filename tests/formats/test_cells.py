"""What a cell of a text file is: which cells prove a decimal mark, and escaped quotes."""

import warnings
from pathlib import Path

import pytest

import sscp_cli
from sscp_cli import kernels
from sscp_cli.formats.text import lines as text_lines


def read(text, **options):
    """The means by name, and the warnings."""
    Path("d.txt").write_text(text)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        moments = sscp_cli.build("d.txt", **options).moments
    doubts = " ".join(str(w.message) for w in said if w.category is sscp_cli.SscpWarning)
    return dict(zip(moments.names, moments.mean.round(9).tolist())), doubts


def beside(x, other, delimiter):
    return "".join(f'{a}{delimiter}"{b}"\n' for a, b in zip(["x", *x], ["other", *other]))


THREE_DECIMALS = ("1.250", "2.375", "5.000")


@pytest.mark.parametrize("delimiter", ",\t|")
@pytest.mark.parametrize(
    "codes",
    [
        ("192.168.100.101", "192.168.100.102", "192.168.100.117"),
        ("192.168.100.101", "172.116.100.102", "10.0.0.1"),
        ("1.2.3", "1.100.200", "2.0.1"),
        ("1,2,4", "1,3", "2,3,4"),
    ],
)
def test_addresses_versions_and_lists_prove_nothing(codes, delimiter):
    assert read(beside(THREE_DECIMALS, codes, delimiter), vars="x") == ({"x": 2.875}, "")


def test_a_column_of_them_is_text_but_one_slip_among_numbers_is_an_error():
    for codes in (["192.168.100.101"] * 3, ("1.2", "1.2.3", "2.0.1"), ("1,2,4", "3", "2,3,4")):
        assert read(beside("126", codes, ",")) == ({"x": 3}, "")
    with pytest.raises(sscp_cli.DataError, match=r"1\.2\.3"):
        read(beside("126", ("1.2", "1.2.3", "2.5"), ","))


@pytest.mark.parametrize("delimiter", ",\t")
@pytest.mark.parametrize("pairs", [("3,1", "12,25", "4,2"), ("3,1", "1,2", "120,80")])
def test_pairs_leave_a_point_alone_and_get_a_warning(pairs, delimiter):
    means, said = read(beside(THREE_DECIMALS, pairs, delimiter))
    assert (means["x"], "--drop other" in said) == (2.875, True)


@pytest.mark.parametrize("delimiter", ",\t;")
def test_a_multiple_choice_among_whole_numbers_gets_a_warning(delimiter):
    assert "--drop other" in read(beside("126", ("1,3", "2", "2,4"), delimiter))[1]
    assert read(beside("126", ("1,5", "2", "2,5"), delimiter)) == ({"x": 3, "other": 2}, "")


def test_with_commas_between_cells_only_its_own_column_makes_a_point_a_separator():
    commas = ("0,25", "1,5", "-2,75")
    means, said = read(beside(THREE_DECIMALS, commas, ","))
    assert (means["x"], "--decimal ," in said) == (2.875, True)
    assert read(beside(("1.200", "870", "930"), commas, ","), vars="x") == ({"x": 1000}, "")
    assert read(beside(THREE_DECIMALS, commas, ";"), vars="x") == ({"x": 2875}, "")


def test_millions_with_points_are_no_list():
    assert read(beside(("1.5", "2.5", "5"), ["1.200.300"] * 3, "|"))[0]["other"] == 1_200_300


def test_a_comma_before_three_digits_follows_other_commas_with_a_warning_if_they_may_be_pairs():
    means, said = read(beside(("1,250", "2,375", "5,000"), ("24,7", "11,1", "4,2"), "\t"))
    assert (means["x"], "--decimal ." in said) == (2.875, True)


def test_a_currency_sign_proves_nothing():
    pesos = beside(("$12.990", "$990", "$4.500"), ("1,5", "0,25", "2,75"), ";")
    assert read(pesos) == ({"x": 6160, "other": 1.5}, "")
    assert read(beside(("$3.459", "$3.199", "$3.002"), "126", ","), vars="x") == ({"x": 3.22}, "")
    assert read("x\ty\n$1,200\t1\n$4,800\t2\n", vars="x") == ({"x": 3000}, "")


@pytest.fixture(params=["compiled", "Arrow"])
def either_parser(request, monkeypatch):
    monkeypatch.setattr(text_lines, "CHUNK", 2048)
    if request.param == "Arrow":
        monkeypatch.setattr(kernels, "native", None)


NOTES = {
    r'"pipe 5\""': 'pipe 5"',
    r'"said \"ok\", then left"': 'said "ok", then left',
    r'"5\", wide"': '5", wide',
    r'"\""': '"',
    r'"C:\dir\"': "C:\\dir\\",
    r'"{""a"": ""\""""}"': r'{"a": "\""}',
}


@pytest.mark.parametrize("before", [0, 1500])
@pytest.mark.parametrize("cell", NOTES)
def test_a_backslash_is_read_as_it_was_meant_however_late(either_parser, cell, before):
    Path("d.csv").write_text(
        "note,x\n" + f'"{"p" * 200}",1\n' * before + f'{cell},2\n"plain",4\n' * 300
    )
    table = sscp_cli.build("d.csv", classes="note", threads=3)
    assert (table.moments.n, f"note={NOTES[cell]}" in table.names) == (before + 600, True)
    assert table.moments.mean[table.names.index("x")] == pytest.approx(
        (before + 1800) / (before + 600)
    )


def test_escapes_and_line_ends_in_cells_that_cross_ranges(either_parser):
    rows = [f'{i},"a\\\\\\"\n{"b," * (i % 7)}\\\\"\n' for i in range(4001)]
    assert read("x,note\n" + "".join(rows), threads=3) == ({"x": 2000}, "")


def test_one_late_escape_in_a_file_with_no_other_quotes(either_parser):
    plain = "3,plain\n" * 40_000
    assert read("x,note\n" + plain + '1,"5\\""\n' + plain + "5,a\n", threads=3) == ({"x": 3}, "")


def test_late_escapes_below_paths_get_a_warning(either_parser):
    text = "x,note\n" + '3,"C:\\dir\\"\n' + "3,plain\n" * 40_000 + '1,"a, 5\\""\n5,"b, 7\\""\n'
    assert "--escape backslash" in read(text, on_bad="skip")[1]


def test_the_flag_is_obeyed_and_saved(sscp):
    Path("d.csv").write_text('x,note\n1,"5\\", wide"\n5,b\n')
    assert "--escape" in sscp("d.csv", "--escape", "none", code=1).err
    assert "sscp-table/3" in sscp("d.csv", "--escape", "backslash").out
    assert "sscp-table/1" in sscp("d.csv").out


@pytest.mark.parametrize("flags", [(), ("--escape", "backslash")])
def test_an_update_waits_for_no_escaped_quote(sscp, flags):
    log = Path("log.csv")
    log.write_text("x,note\n1,a\n2,b\n")
    sscp("update", "t.csv", log, *flags)
    for more, rows in (('3,"5\\""\n4,"a\\"\n', 3), ('b"\n5,c\n', 5)):
        log.write_text(log.read_text() + more)
        sscp("update", "t.csv", log)
        moments = sscp_cli.load("t.csv").moments
        assert (moments.n, moments.mean[0]) == (rows, (rows + 1) / 2)
