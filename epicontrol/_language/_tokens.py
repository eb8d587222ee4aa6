"""Split an expression into tokens, and stop at whatever could be misread."""

import difflib
import re
from collections.abc import Collection, Iterator
from itertools import pairwise
from typing import NamedTuple

from epicontrol._base import fold, limits, quoted
from epicontrol._language._expression import DUALS, FUNCTIONS, SWITCHES, UNRESERVED
from epicontrol._language._indices import QUOTED, split_name, with_indices

NAME = r"[^\W\d]\w*"
END_TIMES = ("T", "horizon", *(t + line + end for t in "tT" for line in ("", "_") for end in ("f", "end", "final")))
_TOKEN = re.compile(
    rf"\s*(?:(?P<loop>\bfor\s+{NAME}\s+in\s+{NAME}(?:\s*,\s*{NAME}\s+in\s+{NAME})*)|(?P<number>(?:[0-9]+(?:\.(?![*/^])[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>{NAME})"
    r"|(?P<sign>\*\*|\.[*/^]|[<>=!~]=|[-+*/^()\[\],<>])|(?P<other>\S))"
)
_INDEXED = re.compile(rf"({NAME})\[(?:{QUOTED}|[^]])*\]")
_ARGUMENT_COUNTS = {"min": 2, "max": 2, **SWITCHES}
_QUOTES = str.maketrans("‘’", "''")
_SAME_SIGN = {"**": "^", ".^": "^", ".*": "*", "./": "/", "~=": "!="}
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("·×⋅∙•∗", "*")
    | dict.fromkeys("÷∕", "/")
    | dict.fromkeys("≤⩽≦", "<=")
    | dict.fromkeys("≥⩾≧", ">=")
    | {"ˆ": "^", "≠": "!="}
)
_SUPERSCRIPT = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁱⁿ]+")
_GROUPED_DIGITS = re.compile(r"(?<![\w.,])[0-9]{1,3}(?:([., '])[0-9]{3}(?:\1[0-9]{3})+| [0-9]{3})(?![0-9])")
_ADVICE = (
    dict.fromkeys("“”„‘’", 'is a curly quote; use straight quotes (") around the whole expression and none inside')
    | dict.fromkeys("{}", "is not a bracket here; use ( ) or [ ]")
    | {
        "=": "is not allowed; give only the right-hand side of an equation, and use <=, >= or == in a constraint",
        "%": "is not allowed; write 5% as 0.05, and start a comment with # outside the quotes",
        "√": "is not allowed; write sqrt(...)",
        "|": "is not allowed; write abs(...)",
    }
)


class ExpressionError(Exception):
    """The text is not an expression. The reader adds the place."""


class Token(NamedTuple):
    kind: str  # This is "number", "name", "loop", "other", or the sign itself.
    text: str
    spaced: bool  # This says whether white space stands before the token.


def tokenize(
    text: str,
    varying: Collection[str] = (),
    families: Collection[str] = (),
    declared: Collection[str] = (),
    ends: Collection[str] = (),
) -> list[Token]:
    """The names in `varying` may be written with their time, as in S(t). Those in `families` take indices.

    A name that is `declared` hides the unreserved function of that name. Each of `ends` may stand for the t of
    S(t), as T does in a terminal cost.
    """
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise ExpressionError(f"is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters")
    text, indexed = _with_stand_ins(text, families)
    text = _plain_mathematics(text)
    tokens = [_token(match) for match in _TOKEN.finditer(text)]
    _refuse_grouped_digits(text)
    _refuse_other_characters(text, tokens, indexed)
    if indexed:
        tokens = [token._replace(text=indexed.get(token.text, token.text)) for token in tokens]
    _refuse_unknown_functions(tokens, declared)
    _refuse_decimal_commas(tokens)
    tokens = list(_without_times(tokens, varying, ends))
    _refuse_missing_products(tokens, declared)
    return tokens


def spell(tokens: list[Token]) -> str:
    return "".join(map(_as_typed, tokens)).strip()


def _as_typed(token: Token) -> str:
    return f" {token.text}" if token.spaced else token.text


def _with_stand_ins(text: str, families: Collection[str]) -> tuple[str, dict[str, str]]:
    """Return the text with a plain name standing in for each indexed one, and the names that these stand for.

    A label may be any text, so it must be hidden while the rest is tidied.
    """
    indexed: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        base = match[1]
        if fold(base) not in families:
            after_bracket = match[0][len(base) + 1 :]
            return base + "[" + _INDEXED.sub(stand_in, after_bracket)
        name = f"ǂ{len(indexed)}ǂ"
        _, indices = split_name(match[0].translate(_QUOTES))
        indexed[name] = with_indices(fold(base), indices)
        return name

    if families:
        text = _INDEXED.sub(stand_in, text)
    return text, indexed


def _plain_mathematics(text: str) -> str:
    """Undo the typography of a PDF, and MATLAB's line continuations and closing semicolon."""
    text = _SUPERSCRIPT.sub(lambda raised: f"^({fold(raised[0])})", text)
    text = fold(text.translate(_TYPOGRAPHY)).translate(_TYPOGRAPHY)
    return re.sub(r"\.\.\.[ \t]*\n", "\n", text).strip().removesuffix(";").rstrip()


def _token(match: re.Match[str]) -> Token:
    kind = str(match.lastgroup)
    text = match[kind]
    if kind == "sign":
        kind = _SAME_SIGN.get(text, text)
    return Token(kind, text, spaced=len(match[0]) > len(text))


def _refuse_grouped_digits(text: str) -> None:
    grouped = _GROUPED_DIGITS.search(text)
    if grouped:
        digits = re.sub(r"\D", "", grouped[0])
        raise ExpressionError(f"{quoted(grouped[0])} has thousands separators; write {quoted(digits)}")


def _refuse_other_characters(text: str, tokens: list[Token], indexed: dict[str, str]) -> None:
    for token in tokens:
        if token.kind == "other":
            advice = _ADVICE.get(token.text, "is not allowed in an expression")
            typed = re.sub("ǂ[0-9]+ǂ", lambda name: indexed.get(name[0], name[0]), text)
            raise ExpressionError(f"{quoted(token.text)} in {quoted(typed)} {advice}")


def _refuse_unknown_functions(tokens: list[Token], declared: Collection[str]) -> None:
    functions = [*FUNCTIONS, *SWITCHES, *UNRESERVED]
    for token, following in pairwise(tokens):
        name = split_name(token.text)[0]
        if token.kind != "name" or following.kind != "(" or name in declared or name in (*functions, *DUALS, "sum"):
            continue
        meanings = {own.lower(): f"{own}*(" for own in sorted(declared)} | {each: each for each in functions}
        close = difflib.get_close_matches(name[:20].lower(), meanings, n=1, cutoff=0.75)
        close = close or [each for each in functions if sorted(each) == sorted(name)]  # Two letters are swapped.
        hint = f"did you mean {quoted(meanings[close[0]])}? The" if close else "the"
        raise ExpressionError(f"there is no function {quoted(name)}; {hint} functions are {' '.join(functions)}")


def _refuse_decimal_commas(tokens: list[Token]) -> None:
    """Refuse a comma between digits, unless its brackets hold exactly as many commas as their function needs."""
    suspects: list[int] = []  # These lists hold the positions of commas among the tokens.
    commas = [suspects]  # Each open bracket adds a list. A comma outside all brackets is a suspect at once.
    needed: list[int] = []  # Each open bracket needs this many commas.
    for index, token in enumerate(tokens):
        if token.kind in "([":
            function = tokens[index - 1].text if index else ""
            commas.append([])
            needed.append(_ARGUMENT_COUNTS.get(function, 1) - 1)
        elif token.kind == ",":
            commas[-1].append(index)
        elif token.kind in ")]" and needed:
            inside = commas.pop()
            expected = needed.pop()
            if len(inside) != expected:
                suspects.extend(inside)
    for index in suspects:
        around = tokens[max(index - 1, 0) : index + 2]
        if [token.kind for token in around] == ["number", ",", "number"] and not around[2].spaced:
            raise ExpressionError(comma_advice(around[0].text, around[2].text))


def comma_advice(whole: str, fraction: str) -> str:
    advice = f"{quoted(f'{whole},{fraction}')} has a decimal comma; write "
    advice += quoted(f"{whole.replace('.', '')}.{fraction}")
    if re.fullmatch(r"[0-9]{3}(\.[0-9]*)?", fraction) and whole != "0":
        advice += f", or {quoted(whole + fraction)} if the comma separates thousands"
    return advice


def _without_times(tokens: list[Token], varying: Collection[str], ends: Collection[str]) -> Iterator[Token]:
    """Drop the (t) of S(t) and of costate(S)(t), and the (T) of S(T) if T is one of the `ends`."""
    index = 0
    while index < len(tokens):
        token = tokens[index]
        before = [earlier.text for earlier in tokens[max(index - 3, 0) : index]]
        yield token
        index += 1
        closes_dual = token.kind == ")" and any(before[:2] == [dual, "("] for dual in DUALS)
        if split_name(token.text)[0] in varying or closes_dual:
            is_variable = token.kind == "name" and token.text not in (*SWITCHES, "sum")
            times = ("t", *ends) if is_variable else ("t",)
            after = [later.text for later in tokens[index : index + 3]]
            if any(after == ["(", time, ")"] for time in times):
                index += 3
            elif is_variable:
                _refuse_other_times(token.text, tokens[index : index + 12])


def _refuse_other_times(name: str, following: list[Token]) -> None:
    """Refuse x(t - tau), x(0) and x(T). They are not products that lack a *, and advising one would alter the model."""
    head, closed, _ = spell(following).partition(")")
    typed = quoted(name + head + closed)
    argument = head.replace(" ", "")
    if re.match(r"\(t[-+]", argument):
        raise ExpressionError(
            f"{typed} is a value at another time, and delays are not supported; a chain of stages can approximate one"
        )
    if re.fullmatch(r"\((0(\.0*)?|t_?0)", argument):
        raise ExpressionError(
            f"{typed} cannot be used; to name an initial value, put {name}0 under [parameters], "
            f'and write {name} = "{name}0" under [states]'
        )
    if re.fullmatch(rf"\(([0-9.]+|{'|'.join(END_TIMES)})", argument):
        raise ExpressionError(
            f"{typed} cannot be used: {quoted(name)} alone is its present value, which in `terminal` is that at the end"
        )


def _refuse_missing_products(tokens: list[Token], declared: Collection[str]) -> None:
    callable_names = [*DUALS, *(name for name in UNRESERVED if name not in declared)]
    gaps = [
        index
        for index, (left, right) in enumerate(pairwise(tokens), start=1)
        if left.kind in ("number", "name", ")", "]")
        and right.kind in ("number", "name", "(", "[")
        and left.text not in FUNCTIONS
        and not (left.text in callable_names and right.kind in "([")
        and not (left.text in (*SWITCHES, "sum") and right.kind == "(")
    ]
    if not gaps:
        return
    first = gaps[0]
    window = range(max(first - 8, 0), min(first + 16, len(tokens)))
    mended = "".join(f"*{tokens[index].text}" if index in gaps[:16] else _as_typed(tokens[index]) for index in window)
    typed = spell(tokens[window.start : window.stop])
    raise ExpressionError(f"`*` is missing in {quoted(typed)}: write {quoted(mended)}{_call_hint(tokens, first)}")


def _call_hint(tokens: list[Token], gap: int) -> str:
    """Return a hint at what else a name before a bracket may have meant."""
    name = tokens[gap - 1]
    if name.kind == "name" and tokens[gap].kind == "[" and not tokens[gap].spaced:
        return f'; or if {quoted(name.text)} is to have groups, declare it so, as in "{name.text}[age]" with [groups]'
    if name.kind != "name" or tokens[gap].kind != "(":
        return ""
    if name.text in UNRESERVED:
        return f"; or to use the function, give your own {quoted(name.text)} another name"
    if spell(tokens[gap : gap + 3]) == "(t)":
        return f"; or {quoted(name.text)} alone, since only a state, a control or a definition takes (t)"
    return ""
