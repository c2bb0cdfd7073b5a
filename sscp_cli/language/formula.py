"""Model formulas, as in `y ~ a*b | firm | d ~ z` or `y ~ x + (1 | g)`, to lists of terms."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count, product
from typing import NamedTuple

from sscp_cli.core.errors import UsageError, quote, warn
from sscp_cli.language.indicators import IndicatorReader, Variable
from sscp_cli.language.names import Finder
from sscp_cli.language.parser import DEEPEST, Lookup, Parser
from sscp_cli.language.tokens import SourceText, Tokens
from sscp_cli.language.tree import PRECEDENCE, Node, product_of
from sscp_cli.language.written import WrittenTerm

LONGEST_FORMULA = 20_000
MOST_TERMS = 6_000
# Outside a formula, k=1 would name a level and make k a class.
_LIKE_A_LEVEL = re.compile(r"[^=<>!(]+=(?!=)")
_JOINTS = ("+", "*", ":", "^")
_SHAPE = "A formula is: response ~ predictors | absorbed effects | endogenous ~ instruments."


class RandomTerm(NamedTuple):
    """Random effects such as `(1 + x | a:b)`: an `intercept` and `slopes` for each level.

    The levels are the combinations of the `columns`, whose product is the `grouping`.
    """

    name: str
    grouping: WrittenTerm
    columns: tuple[WrittenTerm, ...]
    intercept: bool
    slopes: tuple[WrittenTerm, ...]
    is_correlated: bool


@dataclass(frozen=True)
class Formula:
    """The parts of a model. Each term's text is as -x or --absorb would take it."""

    responses: tuple[WrittenTerm, ...]
    predictors: tuple[WrittenTerm, ...]
    intercept: bool = True
    absorbed: tuple[WrittenTerm, ...] = ()
    endogenous: tuple[WrittenTerm, ...] = ()
    instruments: tuple[WrittenTerm, ...] = ()
    random: tuple[RandomTerm, ...] = ()
    has_dot: bool = False


# The variables of a product, by their standard spelling.
_Product = dict[str, Variable]
# Products, by the set of their variables.
_Terms = dict[frozenset[str], _Product]


def parse_formula(text: str, lookup: Lookup, columns: Finder, free: Sequence[str]) -> Formula:
    """The parts of the model that a formula states.

    A dot stands for the `free` columns, less those that the other parts of the formula use.
    """
    reader = _FormulaReader(text, lookup, columns, ())
    try:
        formula, used = reader.formula()
    except UsageError:
        from sscp_cli.language.random_effects import refuse_structures

        refuse_structures(reader.tokens.source)
        raise
    if not reader.has_dot:
        return formula
    return _FormulaReader(text, lookup, columns, [n for n in free if n not in used]).formula()[0]


class _FormulaReader:
    """The reader of one formula."""

    def __init__(self, text: str, lookup: Lookup, columns: Finder, others: Sequence[str]) -> None:
        self.tokens = Tokens.of(SourceText(text, "--formula"), LONGEST_FORMULA)
        self.parser, self.columns, self.others = Parser(self.tokens, lookup), columns, others
        self.error = self.tokens.source.error
        self.intercept, self.has_dot = True, False
        self.random: list[RandomTerm] = []

    def formula(self) -> tuple[Formula, set[str]]:
        """The formula, and the columns that it uses other than as predictors."""
        tokens, responses = self.tokens, self._responses()
        predictors, intercept = self._sum(takes_random=True), self.intercept
        absorbed: list[_Product] = []
        endogenous: _Terms = {}
        instruments: _Terms = {}
        if self.random and tokens.is_at("|"):
            raise tokens.unexpected(
                "Random effects take no absorbed effects or instruments. Write a fixed effect "
                "as factor(g)."
            )
        if tokens.is_at("|") and not self._instruments_follow():
            tokens.take()
            absorbed = self._read_effects()
        if tokens.accept("|"):
            endogenous = self._sum()
            tokens.expect("~", _SHAPE)
            instruments = self._sum()
        if tokens.peek().kind != "end":
            raise tokens.unexpected(f"Put arithmetic and tests inside I(...). {_SHAPE}")
        others = [*responses, *absorbed, *endogenous.values(), *instruments.values()]
        used = {name for term in others for each in term.values() for name in each.node.names()}
        used.update(name for term in self.random for name in term.grouping.tree.names())
        return Formula(
            responses=tuple(map(self._write_term, responses)),
            predictors=self._in_order(predictors),
            intercept=intercept,
            absorbed=tuple(map(self._write_term, absorbed)),
            endogenous=self._in_order(endogenous),
            instruments=self._in_order(instruments),
            random=tuple(self.random),
            has_dot=self.has_dot,
        ), used

    def _write_term(self, term: _Product) -> WrittenTerm:
        tree = product_of([variable.node for variable in term.values()])
        label = _label(term)
        parsed = self._or_column(tree, label)
        return WrittenTerm(label, self.tokens.source, parsed=parsed, references=_references(term))

    def _in_order(self, terms: _Terms) -> tuple[WrittenTerm, ...]:
        """The terms in R's order: main effects first, then products of two, and so on."""
        return tuple(map(self._write_term, sorted(terms.values(), key=len)))

    def _responses(self) -> list[_Product]:
        """One expression, or several with commas between them."""
        responses: list[_Product] = []
        while True:
            start = self.tokens.peek().at
            node = self.parser.expression()
            responses += self._elements(node).values() or [self._variable(node, start)]
            if not self.tokens.accept(","):
                self.tokens.expect("~", _SHAPE)
                return responses

    def _instruments_follow(self) -> bool:
        ahead = 1
        while (
            not self.tokens.is_at("~", "|", ahead=ahead) and self.tokens.peek(ahead).kind != "end"
        ):
            ahead += 1
        return self.tokens.is_at("~", ahead=ahead)

    def _read_effects(self) -> list[_Product]:
        """Effects joined by +."""
        effects = self._crossed_effects()
        while self.tokens.accept("+"):
            effects += self._crossed_effects()
        return [effect for effect in effects if {*effect} != {"0"}]

    def _crossed_effects(self) -> list[_Product]:
        """The effects that the next crossing makes.

        Any of `*`, `:` and `^` crosses two, so (a + b)^c is a^c + b^c.
        """
        effects = self._effect_group()
        while token := self.tokens.accept("*", ":", "^"):
            right = self._effect_group()
            self._check_count(len(effects) * len(right), token.at)
            effects = [a | b for a, b in product(effects, right)]
        return effects

    def _effect_group(self) -> list[_Product]:
        start = self.tokens.peek().at
        if not (self.tokens.is_at("(") and self._groups_effects()):
            return [self._variable(self.parser.atom(), start)]
        self.tokens.take()
        with self._enter_parenthesis(start):
            return self._read_effects()

    def _groups_effects(self) -> bool:
        """Whether the parenthesis ahead holds effects, and not arithmetic as in (year > 2005)."""
        # For each parenthesis that is open, whether it is within a call.
        in_call = [False]
        for ahead in count(1):
            token, before = self.tokens.peek(ahead), self.tokens.peek(ahead - 1)
            if self.tokens.is_at("(", ahead=ahead):
                in_call.append(in_call[-1] or before.kind == "name")
            elif self.tokens.is_at(")", ahead=ahead):
                in_call.pop()
            elif not (in_call[-1] or token.kind in ("name", "quoted") or token.text in _JOINTS):
                return False
            if not in_call or token.kind == "end":
                break
        return True

    def _sum(self, takes_random: bool = False) -> _Terms:
        terms: _Terms = {}
        sign = self.tokens.accept("+", "-")
        while True:
            removes = bool(sign and sign.text == "-")
            if self.tokens.peek()[:2] in (("number", "0"), ("number", "1")):
                self.intercept = (self.tokens.take().text == "1") != removes
            elif removes:
                gone = self._crossing()
                terms = {key: term for key, term in terms.items() if key not in gone}
            elif takes_random and self._is_at_random_effects():
                self.random += self._random_effects()
            else:
                start = self.tokens.peek().at
                terms = self._join_terms(terms, self._crossing(), start)
            if not (sign := self.tokens.accept("+", "-")):
                return terms

    def _is_at_random_effects(self) -> bool:
        """Whether a parenthesis opens here that has a bar directly inside it."""
        depth = ahead = int(self.tokens.is_at("("))
        while depth and self.tokens.peek(ahead).kind != "end":
            if depth == 1 and self.tokens.is_at("|", ahead=ahead):
                return True
            depth += self.tokens.is_at("(", ahead=ahead) - self.tokens.is_at(")", ahead=ahead)
            ahead += 1
        return False

    def _random_effects(self) -> list[RandomTerm]:
        """Those of one parenthesis. `(x | a/b)` is `(x | a) + (x | a:b)`."""
        tokens, start, fixed_intercept = self.tokens, self.tokens.take().at, self.intercept
        self.intercept = True
        slopes, intercept = self._in_order(self._sum()), self.intercept
        self.intercept = fixed_intercept
        bar = tokens.expect("|", "Arithmetic and tests go inside I(...).")
        if not (intercept or slopes):
            raise self.error(start, "this has no random effect", "Write (1 | g) or (0 + x | g).")
        groupings = self._nested_groupings()
        return [
            RandomTerm(
                name=":".join(_label({text: column}) for text, column in grouping.items()),
                grouping=self._write_term(grouping),
                columns=tuple(self._write_term(dict([item])) for item in grouping.items()),
                intercept=intercept,
                slopes=slopes,
                is_correlated=bar.end - bar.at == 1,
            )
            for grouping in groupings
        ]

    def _nested_groupings(self) -> list[_Product]:
        """The groupings up to the closing parenthesis. Each after a / is within those before."""
        groupings = self._crossed_groupings()
        while self.tokens.accept("/"):
            groupings += [groupings[-1] | inner for inner in self._crossed_groupings()]
        self.tokens.expect(
            ")", "A grouping is a column, a:b, a/b or I(...). Give each its own (1 | g)."
        )
        return groupings

    def _crossed_groupings(self) -> list[_Product]:
        groupings = self._one_grouping()
        while token := self.tokens.accept(":"):
            right = self._one_grouping()
            self._check_count(len(groupings) * len(right), token.at)
            groupings = [a | b for a, b in product(groupings, right)]
        return groupings

    def _one_grouping(self) -> list[_Product]:
        """A column or a call, or else the groupings in a parenthesis."""
        start = self.tokens.peek().at
        if self.tokens.accept("("):
            with self._go_deeper(start):
                return self._nested_groupings()
        if not (node := self.parser.atom()).names():
            raise self.error(start, "a constant makes no groups", "Name a column.")
        return [self._variable(node, start)]

    def _crossing(self) -> _Terms:
        """The terms of the next crossing: a*b is a + b + a:b."""
        terms = self._interaction()
        while token := self.tokens.accept("*"):
            right = self._interaction()
            both = self._products(terms, right, token.at)
            terms = self._join_terms(self._join_terms(terms, right, token.at), both, token.at)
        return terms

    def _join_terms(self, terms: _Terms, more: _Terms, at: int) -> _Terms:
        """The terms of both.

        A term that stands twice counts once, so both must leave out the same levels.
        """
        for key in terms.keys() & more.keys():
            if _omitted_levels(terms[key]) != _omitted_levels(more[key]):
                problem = f"{quote(_label(terms[key]))} stands twice, with different references"
                raise self.error(at, problem, "Keep one of the two.")
        return terms | {key: term for key, term in more.items() if key not in terms}

    def _interaction(self) -> _Terms:
        terms = self._group()
        while token := self.tokens.accept(":"):
            terms = self._products(terms, self._group(), token.at)
        return terms

    def _check_count(self, terms: int, at: int) -> None:
        if terms > MOST_TERMS:
            raise self.error(at, f"this makes over {MOST_TERMS:,} terms", "Cross fewer variables.")

    def _products(self, left: _Terms, right: _Terms, at: int) -> _Terms:
        self._check_count(len(left) * len(right), at)
        terms: _Terms = {}
        for a, b in product(left.values(), right.values()):
            terms.setdefault(frozenset(a | b), a | b)
        return terms

    def _group(self) -> _Terms:
        tokens, start = self.tokens, self.tokens.peek().at
        if tokens.accept("."):
            self.has_dot = True
            return _column_terms(self.others)
        if tokens.accept("("):
            return self._read_parentheses(start)
        if (indicator := IndicatorReader(self.parser)).is_next():
            variables = {each.node.text: each for each in indicator.variables()}
            return {frozenset(variables): variables}
        node = self.parser.atom()
        if node.op in ("number", "text"):
            remedy = "Put arithmetic inside I(...), and an unusual name in `backticks`."
            raise self.error(start, "a constant is no term", remedy)
        if tokens.accept("^"):
            power = self.parser.expression(PRECEDENCE["^"])
            if power.names():
                raise self.error(power.at, "a power must be a number", "Write a:b, or I(a^b).")
            node = Node("^", (node, power))
        variable = self._variable(node, start)
        return self._elements(node) or {frozenset(variable): variable}

    def _elements(self, node: Node) -> _Terms:
        """A term for each element, if the node is a column of vectors."""
        return _column_terms(self.columns.elements(node.value) if node.op == "column" else ())

    def _read_parentheses(self, start: int) -> _Terms:
        with self._enter_parenthesis(start):
            terms = self._sum()
        if self.tokens.is_at("^"):
            raise self.tokens.unexpected("Write (a+b)*(a+b) for the products, or I((a+b)^2).")
        return terms

    @contextmanager
    def _enter_parenthesis(self, start: int) -> Iterator[None]:
        """Around the reading of what is inside the parenthesis that was opened at `start`."""
        with self._go_deeper(start):
            yield
        self.tokens.expect(")", "Close the parenthesis. Arithmetic and tests go inside I(...).")

    @contextmanager
    def _go_deeper(self, start: int) -> Iterator[None]:
        self.parser.depth += 1
        if self.parser.depth > DEEPEST:
            raise self.error(start, f"it is nested more than {DEEPEST} deep", "Simplify it.")
        yield
        self.parser.depth -= 1

    def _variable(self, node: Node, start: int) -> _Product:
        """The expression that has just been read, from character `start`."""
        typed = self.tokens.source.text[start : self.tokens.peek(-1).end]
        whole = typed[:2] == "I(" and self.tokens.is_at(")", ahead=-1) and _is_balanced(typed[2:-1])
        typed = typed[2:-1].strip() if whole else typed
        is_ambiguous = whole and self._is_computable(node) and self.columns.get(typed)
        if node.args and (is_ambiguous or _LIKE_A_LEVEL.match(typed)):
            typed = f"I({typed})"
        node = self._or_column(node, typed)
        return {node.text: Variable(node, typed)}

    def _is_computable(self, node: Node) -> bool:
        return all(map(self.columns.get, node.names()))

    def _or_column(self, node: Node, typed: str) -> Node:
        """The node or, if it is spelled like a column, as log(x) may be, that column."""
        column = self.columns.get(typed) if node.args else None
        if column is None:
            return node
        if self._is_computable(node):
            warn(
                f"The formula's {quote(typed)} is also the name of a column, and that column is "
                "used. To compute it, write it inside I(...). To name the column, use `backticks`."
            )
        return Node("column", value=column, at=node.at)


def _column_terms(names: Sequence[str]) -> _Terms:
    nodes = (Node("column", value=name) for name in names)
    return {frozenset([n.text]): {n.text: Variable(n, n.text)} for n in nodes}


def _is_balanced(text: str) -> bool:
    depth = 0
    for character in text:
        if (depth := depth + (character == "(") - (character == ")")) < 0:
            return False
    return depth == 0


def _references(term: _Product) -> tuple[tuple[str, tuple[str, ...]], ...]:
    return tuple(
        (text, each.references) for text, each in term.items() if each.references is not None
    )


def _omitted_levels(term: _Product) -> set[tuple[str, str]]:
    return {(text, level) for text, levels in _references(term) for level in levels}


def _label(term: _Product) -> str:
    (first, *rest) = term.values()
    if not rest:
        return first.node.value if first.node.op == "column" else first.typed
    loose = PRECEDENCE["*"]
    return "*".join(
        f"({each.typed})" if each.node.precedence <= loose else each.typed for each in term.values()
    )
