"""A matrix as a journal, Stata, SPSS, R, pandas or NumPy prints it is that matrix."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

import sscp_cli

pytestmark = pytest.mark.filterwarnings("ignore:.*can be trusted")

NAMES = ["age", "tenure", "stress", "pay"]
R = np.array(
    [
        [1, 0.52, -0.18, 0.34],
        [0.52, 1, -0.09, 0.41],
        [-0.18, -0.09, 1, -0.22],
        [0.34, 0.41, -0.22, 1],
    ]
)
MEAN, SD = np.array([41.2, 7.3, 3.1, 52.4]), np.array([9.1, 4.2, 0.8, 11.0])
FRAME = pd.DataFrame(R, columns=NAMES)
LABELLED = FRAME.set_axis(NAMES)


def write(text):
    Path("m.txt").write_text(text)
    return "m.txt"


def check(source, has_scales=False, count=150, **options):
    """Holds a regression to the normal equations, and returns its names and its warnings."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        names = [*sscp_cli.corr(source, **options)["matrix"]["variable"]]
        found = sscp_cli.reg(source, [f"`{names[-1]}`"], **options)["coefficients"]
    slopes = np.linalg.solve(R[:3, :3], R[:3, 3])
    variance = (1 - slopes @ R[:3, 3]) / (count - 4) * np.diag(np.linalg.inv(R[:3, :3]))
    np.testing.assert_allclose(found["t"][-3:], slopes / np.sqrt(variance), rtol=1e-6)
    if has_scales:
        slopes *= SD[3] / SD[:3]
        np.testing.assert_allclose(found["estimate"], [MEAN[3] - slopes @ MEAN[:3], *slopes])
    doubts = (str(w.message) for w in said if w.category is sscp_cli.SscpWarning)
    return names, "".join(
        text for text in doubts if not re.search("can be trusted|has no (STD|MEAN)", text)
    )


JOURNALS = {
    "reliabilities": """Variable,M,SD,1,2,3,4
1. age,41.2,9.1,(.81),,,
2. tenure,7.3,4.2,.52**,(.77),,
3. stress,3.1,0.8,-.18*,-.09,(.90),
4. pay,52.4,11.0,.34**,.41**,-.22**,(.85)
""",
    "from a PDF": """Table 1
Means, Standard Deviations, and Correlations
Variable M SD 1 2 3
1. age 41.2 9.1 —
2. tenure 7.3 4.2 .52** —
3. stress 3.1 0.8 −.18* −.09 —
4. pay 52.4 11.0 .34** .41** −.22**
Note. N = 150, in 12 firms.
* p < .05, ** p < .01.
""",
    "upper, with statistics below": """Correlations\t\t\t\t
Measure\t2\t3\t4
1. age\t.52ᵃ\t–.18†\t.34
2. tenure\t\t– .09 ns\t.41
3. stress\t\t\t–.22
4. pay
M\t41.2\t7.3\t3.1\t52.4
SD\t9.1\t4.2\t0.8\t11.0
α\t.81\t.77\t.90\t.85
Alphas are from the second wave.
""",
    "upper, with spaces": """Variable M SD 1 2 3 4
1 age 41.2 9.1 – .52 -.18 .34
2 tenure 7.3 4.2 – -.09 .41
3 stress 3.1 0.8 – -.22
4 pay 52.4 11.0 –
""",
    "upper, with no diagonal": """Variable M SD 2 3 4
1. age 41.2 9.1 .52 -.18 .34
2. tenure 7.3 4.2 -.09 .41
3. stress 3.1 0.8 -.22
4. pay 52.4 11.0
""",
    "statistics last": """(1) (2) (3) (4) Mean S.D.
(1) age 1 41.2 9.1
(2) tenure 0,52 1 7,3 4,2
(3) stress -0,18 -0,09 1 3,1 0,8
(4) pay 0,34 0,41 -0,22 1 52,4 11,0
""".replace("41.2 9.1", "41,2 9,1"),
    "numbers in their own column": """,Variable,Mean,s.d.,Min,Max,1,2,3
,Controls
1,age,41.2,9.1,18,65
2,tenure,7.3,4.2,0,30,.52
,Outcomes
3,stress,3.1,0.8,1,5,-.18,-.09
4,pay,52.4,11.0,20,99,.34,.41,-.22
""",
    "intervals below": """Variable\tM (SD)\t1\t2\t3
1. age\t41.2 (9.1)
2. tenure\t7.3 (4.2)\t.52**
\t\t[.39, .63]
3. stress\t3.1 (0.8)\t-.18*\t-.09
\t\t[-.33, -.02]\t[-.25, .07]
4. pay\t52.4 (11.0)\t.34 (.000)\t.41 (.000)\t-.22 (.007)
""",
    "Markdown": """Descriptive statistics

| Variable | M | SD | 1. | 2. | 3. |
| :-- | --: | --: | --: | --: | --: |
| 1. age | 41.2 | 9.1 | | | |
| 2. tenure | 7.3 | 4.2 | .52 | | |
| 3. stress | 3.1 | 0.8 | -.18 | -.09 | |
| 4. pay | 52.4 | 11.0 | .34 | .41 | -.22 |
""",
    "continued": """Variable,M,SD,1,2
1. age,41.2,9.1,1,
2. tenure,7.3,4.2,.52,1
3. stress,3.1,0.8,-.18,-.09
4. pay,52.4,11.0,.34,.41
Table 1 (continued)
Variable,3,4
3. stress,1,
4. pay,-.22,1
""",
    "rows in another order": """,M,SD,age,tenure,stress,pay
pay,52.4,11.0,.34,.41,-.22,1
age,41.2,9.1,1,.52,-.18,.34
stress,3.1,0.8,-.18,-.09,1,-.22
tenure,7.3,4.2,.52,1,-.09,.41
""",
}


@pytest.mark.parametrize("layout", JOURNALS)
def test_journals(layout):
    assert check(write(JOURNALS[layout]), True, n=150) == (NAMES, "")


def test_labels_of_several_words_in_a_windows_code_page():
    text = JOURNALS["from a PDF"].replace("tenure", "Job tenure (years)").replace("−", "–")
    Path("m.txt").write_bytes(text.encode("cp1252"))
    assert check("m.txt", True, matrix="corr", n=150)[0][1] == "Job tenure (years)"


STATA = """. correlate age tenure stress pay
(obs=150)

             |      age   tenure   stress      pay
-------------+------------------------------------
         age |   1.0000
      tenure |   0.5200   1.0000
      stress |  -0.1800  -0.0900   1.0000
         pay |   0.3400   0.4100  -0.2200   1.0000

.
"""
STATA_MEANS = """
    Variable |         Mean    Std. dev.          Min          Max
-------------+----------------------------------------------------
         age |         41.2          9.1           18           65
      tenure |          7.3          4.2            0           30
      stress |          3.1           .8            1            5
         pay |         52.4           11           20           99
"""
PWCORR = """. pwcorr age tenure stress pay, sig obs star(.05)

             |      age   tenure   stress
-------------+---------------------------
         age |   1.0000
             |
             |      150
             |
      tenure |   0.5200*  1.0000
             |   0.0000
             |      150      150
             |
      stress |  -0.1800* -0.0900   1.0000
             |   0.0275   0.2734
             |      150      150      150
             |
         pay |   0.3400*  0.4100* -0.2200*
             |   0.0000   0.0000   0.0068
             |      150      150      150
             |

             |      pay
-------------+---------
         pay |   1.0000
             |
             |      150
             |
"""
SPSS = """Correlations
\t\tage\ttenure\tstress\tpay
age\tPearson Correlation\t1\t.520**\t-.180*\t.340**
\tSig. (2-tailed)\t\t<.001\t.028\t<.001
\tN\t150\t150\t150\t150
tenure\tPearson Correlation\t.520**\t1\t-.090\t.410**
\tSig. (2-tailed)\t<.001\t\t.273\t<.001
\tN\t150\t150\t150\t150
stress\tPearson Correlation\t-.180*\t-.090\t1\t-.220**
\tSig. (2-tailed)\t.028\t.273\t\t.007
\tN\t150\t150\t150\t150
pay\tPearson Correlation\t.340**\t.410**\t-.220**\t1
\tSig. (2-tailed)\t<.001\t<.001\t.007\t
\tN\t150\t150\t150\t150
**. Correlation is significant at the 0.01 level (2-tailed).
*. Correlation is significant at the 0.05 level (2-tailed).
"""
SPSS_MEANS = "Descriptive Statistics\n\tMean\tStd. Deviation\tN\n" + "".join(
    f"{name}\t{mean}\t{sd}\t150\n" for name, mean, sd in zip(NAMES, MEAN, SD)
)
LISTWISE = "".join(line for line in SPSS.splitlines(True) if not line.startswith("\tN"))
MATRIX_DATA = """MATRIX DATA VARIABLES=ROWTYPE_ age tenure stress pay.
BEGIN DATA
MEAN 41.2 7.3 3.1 52.4
STDDEV 9.1 4.2 0.8 11.0
N 150 150 150 150
CORR 1
CORR .52 1
CORR -.18 -.09 1
CORR .34 .41
  -.22 1
END DATA.
"""
MATRIX_FILE = pd.DataFrame(np.vstack([MEAN, SD, np.full((4, 4), 150), R]), columns=NAMES)
MATRIX_FILE.insert(0, "ROWTYPE_", ["MEAN", "STDDEV", *"NNNN", *["CORR"] * 4])
MATRIX_FILE.insert(1, "VARNAME_", ["", "", *NAMES, *NAMES])
PROGRAMS = {
    "correlate": (STATA, False),
    "correlate, means": (STATA.replace("(obs=150)\n", "(obs=150)\n" + STATA_MEANS), True),
    "pwcorr": (PWCORR, False),
    "SPSS": (SPSS, False),
    "SPSS, with means": (SPSS_MEANS + SPSS, True),
    "SPSS, with spaces": ((SPSS_MEANS + SPSS).replace("\t", " "), True),
    "SPSS, listwise": (LISTWISE + "c. Listwise N=150\n", False),
    "SPSS in German": (
        SPSS.replace("Pearson Correlation", "Korrelation nach Pearson")
        .replace("Sig. (2-tailed)", "Signifikanz (2-seitig)")
        .replace(".", ","),
        False,
    ),
    "MATRIX DATA": (MATRIX_DATA, True),
    "MATRIX DATA, upper": (
        "matrix data var=age,tenure,stress,pay\n /format=upper nodiagonal /n=150\n"
        " /contents=mean sd corr.\nbegin data.\n41.2 7.3 3.1 52.4\n9.1 4.2 .8 11\n"
        ".52 -.18 .34\n-.09 .41\n-.22\nend data.\n",
        True,
    ),
    "a matrix file": (MATRIX_FILE.to_csv(index=False), True),
    "a listed matrix file": (MATRIX_FILE.to_string(index=False), True),
}


@pytest.mark.parametrize("layout", PROGRAMS)
def test_what_stata_and_spss_print_needs_no_option(layout):
    text, has_scales = PROGRAMS[layout]
    assert check(write(text), has_scales) == (NAMES, "")


def test_a_matrix_file_of_spss_and_a_count_that_is_given_again():
    pyreadstat.write_sav(MATRIX_FILE, "m.sav")
    assert check("m.sav", True, n=150) == (NAMES, "")


@pytest.mark.parametrize("text", [PWCORR, SPSS])
def test_the_smallest_pairwise_count_is_used(text):
    fewer = text.replace("150      150\n", "140      150\n", 1).replace(
        "150\t150\n", "140\t150\n", 1
    )
    assert "smallest is used" in check(write(fewer), count=140)[1]


WITHOUT_COUNTS = {
    "matrix list": "symmetric r(C)[4,4]\n age tenure stress\nage 1\ntenure .52 1\n"
    "stress -.18 -.09 1\npay .34 .41 -.22\n\n pay\npay 1\n",
    "abbreviated": STATA.replace("(obs=150)", "").replace("  tenure   s", "  tenu~e   s"),
    "pwcorr, without its command": PWCORR.partition("\n")[2],
    "pandas, wrapped": LABELLED.to_string(line_width=28),
    "pandas, with no index": FRAME.to_csv(index=False),
    "pandas, with a plain index": FRAME.to_csv(),
    "R, with row numbers": FRAME.set_axis(range(1, 5)).to_csv(quoting=2),
    "labels last": FRAME.assign(variable=NAMES).to_csv(index=False),
    "a lower triangle": FRAME.where(np.tri(4, dtype=bool)).to_csv(index=False),
    "an upper triangle": FRAME.where(np.tri(4, dtype=bool).T).to_csv(index=False, na_rep="NA"),
    "a triangle of zeros": pd.DataFrame(np.triu(R), columns=NAMES).to_csv(index=False),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "covariances": (FRAME * np.outer(SD, SD)).to_csv(index=False),
}


@pytest.mark.parametrize("layout", WITHOUT_COUNTS)
def test_n_is_enough_for_a_symmetric_square(layout):
    assert check(write(WITHOUT_COUNTS[layout]), n=150) == (NAMES, "")


def saved(name, save):
    def make():
        save(name)
        return name

    return make


CONTAINERS = {
    "savetxt": saved("m.txt", lambda path: np.savetxt(path, R)),
    "R's print": lambda: write(
        "     [,1] [,2] [,3] [,4]\n"
        + "".join(f"[{i + 1},] {' '.join(map(str, row))}\n" for i, row in enumerate(R))
    ),
    "csv": lambda: write(FRAME.to_csv(index=False)),
    "npy": saved("m.npy", lambda path: np.save(path, R)),
    "parquet": saved("m.parquet", FRAME.to_parquet),
    "xlsx": saved("m.xlsx", lambda path: FRAME.to_excel(path, index=False)),
    "jsonl": saved("m.jsonl", lambda path: FRAME.to_json(path, orient="records", lines=True)),
    "array": lambda: R,
    "frame": lambda: FRAME,
    "dict": lambda: FRAME.to_dict("list"),
    "arrow": lambda: pa.table(FRAME),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_an_unlabelled_matrix_is_warned_of_and_read(container):
    source = CONTAINERS[container]()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        sscp_cli.corr(source)
    assert any("--matrix corr" in str(each.message) for each in said)
    assert check(source, matrix="corr", n=150)[1] == ""


def test_a_matrix_with_other_columns_beside_it_is_warned_of(sscp):
    assert "--matrix" in sscp("corr", write(FRAME.assign(count=[5, 6, 9, 7]).to_csv())).err


@pytest.mark.parametrize("size", [40, 300])
def test_a_matrix_whose_first_lines_fill_the_glance(sscp, size):
    rows = np.random.default_rng(0).normal(size=(size + 9, size))
    np.savetxt("m.txt", np.corrcoef(rows.T), fmt="%.18e" if size < 99 else "%.3f")
    assert "--matrix corr" in sscp("corr", "m.txt", "--vars", "V1,V2").err


@pytest.mark.parametrize(
    "text",
    [
        "a,b,c\n1,.5,.2\n.4,1,.3\n.2,.3,1\n",
        "a,b\n1,2\n2,1\n",
        "a,b,c\n1,.5,.2\n.5,1,.3\n.2,.3,1\n" + ".1,.9,.4\n" * 5,
        "method,x,y\nPearson Correlation,1,2\nPearson Correlation,4,3\nSigned rank,5,9\n",
    ],
)
def test_rows_that_are_nearly_a_matrix_are_rows(sscp, text):
    assert "matrix" not in sscp("corr", write(text)).err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (JOURNALS["reliabilities"].replace("(", "").replace(")", ""), "in place of any reliab"),
        (JOURNALS["reliabilities"].replace("-.09", "(.09)"), "write it with a minus"),
        (STATA.replace("-0.0900", "       "), "without print()"),
        (STATA + STATA, "holds 2 matrices"),
        (SPSS + SPSS, "Keep one matrix"),
        (MATRIX_DATA.replace("CORR .52 1", "CORR .52"), "where 10 are needed"),
        (MATRIX_DATA.replace("pay.", "pay /SPLIT=g."), "several groups"),
        (pd.concat([MATRIX_FILE] * 2).to_csv(index=False), "several groups"),
        (",a,b,c\nb,1\na,.3,1\nd,.2,.1,1\n", "the same names for both"),
        (JOURNALS["reliabilities"].rpartition("4. pay")[0], "numbered up to 4"),
    ],
    ids=range(10),
)
def test_what_cannot_be_read_says_what_to_change(sscp, text, message):
    assert message in sscp("corr", write(text), "--matrix", "corr", "--n", 150, code=1).err


def test_what_may_have_been_meant_otherwise_is_warned_of():
    text = JOURNALS["reliabilities"].replace("SD", "Écart")
    assert '"Écart" beside the matrix' in check(write(text), n=150)[1]
    text = LABELLED.set_axis([*"wxyz"], axis=1).to_csv()
    assert "in the order of the rows" in check(write(text), n=150)[1]


def test_a_build_warns_of_a_matrix_but_not_of_a_cross_table(sscp):
    assert "--matrix corr" in sscp("build", write(FRAME.to_csv(index=False))).err
    assert "--matrix" not in sscp("build", write(",a,b\na,34,10\nb,6,8\n")).err


def test_the_blocks_of_an_spss_regression():
    blocks = {"Pearson Correlation": R, "Sig. (1-tailed)": R * 0, "N": np.full((4, 4), 150)}
    lines = ["Correlations", "\t".join(["", "", *NAMES])]
    for title, block in blocks.items():
        for i, (name, row) in enumerate(zip(NAMES, block)):
            lines.append("\t".join(["" if i else title, name, *map(str, row)]))
    assert check(write("\n".join(lines))) == (NAMES, "")


def test_means_of_other_rows_than_the_matrix_are_a_warning():
    log = (
        "Variable | Obs Mean Std. dev.\n---------+---------\nx | 150 41.2 9.1\ny | 150 52.4 11\n"
        ". correlate x y if female\n(obs=61)\n | x y\n---------+---------\nx | 1\ny | 0.34 1\n"
    )
    with pytest.warns(sscp_cli.SscpWarning, match='of "150" rows, and the matrix of "61"'):
        sscp_cli.reg(write(log), "y")


def test_a_build_takes_shares_of_transitions_for_rows(sscp):
    shares = write(",a,b,c\na,.8,.1,.1\nb,.3,.6,.1\nc,.2,.2,.6\n")
    assert "--matrix" not in sscp("build", shares).err
