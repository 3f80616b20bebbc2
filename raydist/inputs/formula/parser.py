"""The grammar: a Pratt parser that turns tokens into a graph."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from functools import partial, reduce
from typing import Any

from raydist.errors import InputError, suggestion
from raydist.inputs.formula import functions, graph, operators, vectors
from raydist.inputs.formula.graph import Node
from raydist.inputs.formula.tokens import Token, error_at, tokenize

MAX_DEPTH = 200  # a level takes up to three of Python's 1,000 stack frames

_CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e, "inf": math.inf}

_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(1, 9)
_PRECEDENCE = {
    "or": _OR,
    "and": _AND,
    **dict.fromkeys(operators.COMPARISONS, _COMPARISON),
    **dict.fromkeys(["+", "-"], _SUM),
    **dict.fromkeys(["*", "/", "//", "%"], _PRODUCT),
    "^": _POWER,
}
_CLOSERS = {"(": ")", "[": "]"}
_OUT_OF_PLACE = {
    ")": "This ')' closes nothing. Remove it, or add the opening bracket.",
    "]": "This ']' closes nothing. Remove it, or add the opening bracket.",
    ",": "A comma only separates arguments. Write numbers like 1234.5, with a decimal point.",
    ":": "A colon belongs in a slice. Write x[start:stop] or x[start:stop:step].",
    "if": "A formula has no 'if'. Write where(condition, a, b).",
    "for": "A formula has no loops. Work on whole vectors, as in sum(x^2).",
}
_THOUSANDS = re.compile(r"(?<=\d,)0\d\d\b")
_LONGEST_SHOWN = 60  # characters of a name


class Parser:
    """Reads one formula, in which `names` stand for their nodes. `later` are names that it comes too early to use."""

    def __init__(self, text: str, names: Mapping[str, Node], later: Collection[str]) -> None:
        self._names = names
        self._later = later
        self._text = text
        self._unread = tokenize(text)[::-1]
        self._depth = 0

    def parse(self) -> Node:
        if self._next.kind == "end":
            raise InputError("The formula is empty. Write an expression of the inputs, such as 'R - F'.")
        root = self._expression()
        if self._next.kind != "end":
            raise self._unexpected()
        return graph.as_number(root)

    def _expression(self, floor: int = 0) -> Node:
        """An operand, and all that follows it with operators of a precedence above `floor`."""
        self._depth += 1
        if self._depth > MAX_DEPTH:
            cure = "Flatten it, or use a Python function."
            raise self._error(self._next, f"The formula is nested more than {MAX_DEPTH} levels deep. {cure}")
        left = self._operand(floor)
        while self._next.text == "[" or self._next.kind == "exponent":
            left = self._subscript(left) if self._next.text == "[" else self._superscript(left)
        while (precedence := _PRECEDENCE.get(self._next.text.lower(), 0)) > floor:
            if precedence == _COMPARISON:
                left = self._comparisons(left)
                continue
            token = self._unread.pop()
            right = self._expression(_SIGN if precedence == _POWER else precedence)  # a^b^c is a^(b^c)
            left = self._build(token, operators.binary, token.text.lower(), left, right)
        self._depth -= 1
        return left

    def _comparisons(self, left: Node) -> Node:
        """a < b < c means a < b and b < c."""
        links = []
        while self._next.text in operators.COMPARISONS:
            token = self._unread.pop()
            right = self._expression(_COMPARISON)
            links.append(self._build(token, operators.binary, token.text, left, right))
            left = right
        return self._build(token, reduce, partial(operators.binary, "and"), links)

    def _operand(self, floor: int) -> Node:
        token = self._unread.pop()
        if token.kind == "number":
            return self._number(token)
        if token.text in ("+", "-"):
            return operators.unary(token.text, self._expression(_SIGN))
        if token.text.lower() == "not" and token.text not in self._names:
            if floor > _NOT:
                raise self._error(token, "'not' needs brackets here. Write (not x).")
            return operators.unary("not", self._expression(_NOT))
        if token.text == "(":
            inner = self._expression()
            self._close(token)
            return inner
        if token.text == "[":
            return self._build(token, vectors.listed, self._items(token))
        if token.kind == "name" and self._next.text == "(":
            self._check_function(token)
            return self._build(token, functions.call, token.text.lower(), self._items(self._unread.pop()))
        if token.kind == "name":
            return self._name(token)
        place = "at the end" if token.kind == "end" else f"before {token.text!r}"
        raise self._error(token, f"Something is missing {place}. Add a number or a name.")

    def _number(self, token: Token) -> Node:
        value = float(token.text)
        digits = token.text.lower().partition("e")[0]
        if math.isinf(value) or (value == 0 and digits.strip("0._")):
            cure = "Rescale, or work with logarithms."
            raise self._error(token, f"This number is beyond floating point (1e-323 to 1e308). {cure}")
        return graph.constant(value)

    def _name(self, token: Token) -> Node:
        name = token.text
        if name in self._names:
            return self._names[name]
        if name in self._later:
            raise self._error(token, f"{name!r} is not known yet here. Move its line above this one.")
        if name in _CONSTANTS:
            return graph.constant(_CONSTANTS[name])
        if self._next.text == "[" or name.lower() not in functions.NAMES:
            choices = suggestion(name, [*_CONSTANTS, *self._names])
            raise self._error(token, f"There is no input named {name[:_LONGEST_SHOWN]!r}. {choices}")
        raise self._error(token, f"{name!r} is a function and not an input. Write {name}(...).")

    def _check_function(self, token: Token) -> None:
        name = token.text
        if name.lower() in functions.NAMES:
            return
        if name in self._names or name in _CONSTANTS:
            index = f", or {name}[0] for an element" if getattr(self._names.get(name), "size", None) else ""
            raise self._error(token, f"{name!r} is not a function. Write {name} * (...) to multiply{index}.")
        choices = suggestion(functions.OTHER_NAMES.get(name.lower(), name[:_LONGEST_SHOWN]), functions.NAMES)
        raise self._error(token, f"There is no function named {name[:_LONGEST_SHOWN]!r}. {choices}")

    def _items(self, opener: Token) -> list[Node]:
        """Expressions between commas, up to the closing bracket."""
        items = []
        while self._next.text != _CLOSERS[opener.text]:
            items.append(self._expression())
            if not self._accept(","):
                break
            if _THOUSANDS.match(self._text, self._next.offset):
                raise self._error(self._next, "A comma parts two numbers here. Write 1000 or 1_000, not 1,000.")
        self._close(opener)
        return items

    def _subscript(self, vector: Node) -> Node:
        opener = self._unread.pop()
        bounds = [None if self._next.text == ":" else self._expression()]
        while len(bounds) < 3 and self._accept(":"):
            bounds.append(None if self._next.text in (":", ",", "]") else self._expression())
        if self._next.text == ",":
            raise self._error(self._next, "A vector has one index. Write x[0] or x[1:3].")
        self._close(opener)
        return self._build(opener, operators.subscript, vector, bounds)

    def _superscript(self, base: Node) -> Node:
        token = self._unread.pop()
        return operators.binary("^", base, self._number(token))

    @property
    def _next(self) -> Token:
        return self._unread[-1]

    def _accept(self, symbol: str) -> bool:
        found = self._next.text == symbol
        if found:
            self._unread.pop()
        return found

    def _close(self, opener: Token) -> None:
        closer = _CLOSERS[opener.text]
        if self._accept(closer):
            return
        if self._next.text in ("", ")", "]"):
            raise self._error(opener, f"This {opener.text!r} is never closed. Add a {closer!r}.")
        raise self._unexpected()

    def _build(self, token: Token, builder: Callable[..., Node], *arguments: Any) -> Node:
        """Call a builder of nodes, and lay its complaints at the token."""
        try:
            return builder(*arguments)
        except InputError as error:
            raise self._error(token, str(error)) from None

    def _unexpected(self) -> InputError:
        """What follows a whole expression is neither an operator nor its end."""
        token = self._next
        missing = f"An operator is missing before {token.text[:_LONGEST_SHOWN]!r}. Write * to multiply."
        return self._error(token, _OUT_OF_PLACE.get(token.text, missing))

    def _error(self, token: Token, message: str) -> InputError:
        return error_at(self._text, token.offset, message)
