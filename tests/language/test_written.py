"""Names with spaces and symbols go without backticks in a plain product, and nowhere else."""

import pytest

from sscp_cli.language.names import Finder
from sscp_cli.language.written import WrittenTerm

COLUMNS = Finder(["a", "b", "c", "a-b", "a*b", "a b", "2", "2019", "x^2", "and", "log", "50%"])


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("a-b*c", "`a-b`*c"),
        ("A B ^ 2 * log( a b )^3", "`a b`^2*log(`a b`)^3"),
        ("sqrt(50%)*and", "sqrt(`50%`)*`and`"),
        ("2019*a^2", "`2019`*a^2"),
        ("x^2^3*`a*b`", "`x^2`^3*`a*b`"),
        ("a*b*c", "a*b*c"),
        ("a-b*c+1", "a-b*c+1"),
        ("(c*a-b)", "c*a-b"),
        ("exp(a-b)", "exp(a-b)"),
        ("a-b^41", "a-b^41"),
        ("a+2019", "a+2019"),
        ("named := a-b*c", "a-b*c"),
    ],
)
def test_the_tree(text, meant):
    assert WrittenTerm.of(text, "-x", COLUMNS).tree.text == meant
