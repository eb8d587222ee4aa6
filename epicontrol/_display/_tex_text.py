"""Write users' text and names as LaTeX that pdflatex accepts, whatever characters they hold."""

import re
import unicodedata

from epicontrol._base import fold

_LOWER = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho "
    "sigma tau upsilon phi chi psi omega"
)
_OTHERS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega varepsilon vartheta varrho varsigma varphi"
GREEK_WORDS = frozenset(f"{_LOWER} {_OTHERS}".split())
_GREEK_LETTERS = dict(zip("αβγδϵζηθικλμνξπρστυϕχψωΓΔΘΛΞΠΣΥΦΨΩεϑϱςφ", f"{_LOWER} {_OTHERS}".split(), strict=True))
_GREEK_LETTERS |= {"µ": "mu"}
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_SIGNS = {"≤": r"\le", "≥": r"\ge", "−": "-", "×": r"\times", "·": r"\cdot", "→": r"\to", "∞": r"\infty", "±": r"\pm"}
_ESCAPES = (
    {sign: "\\" + sign for sign in "#$%&_{}"}
    | {sign: "{" + sign + "}" for sign in "[]*-"}  # They could be read as an option of \\, or joined into a dash.
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "`": r"\textasciigrave{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\textquotedbl{}"}
    | {letter: f"$\\{word}$" for letter, word in _GREEK_LETTERS.items()}
    | {sign: f"${command}$" for sign, command in _SIGNS.items()}
    | _LIKE_LATIN
    | {"\N{NO-BREAK SPACE}": "~"}
)
_WITHOUT_GLYPH = "ĦħĸĿŀŉŦŧſ"  # LaTeX has no glyph for these Latin letters.


def escape(text: str) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", text))).replace("{-}", "-").replace("--", "-{}-")


def _character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    latin = " " <= character <= "~" or "¡" <= character <= "ž" or character in "–—‘’“”…€"
    if latin and character not in _WITHOUT_GLYPH:
        return character
    return f"{{[}}U+{ord(character):04X}{{]}}"


def name_latex(name: str) -> str:
    """Typeset a name. beta_h, beta1 and βh become a Greek letter with a subscript; whole words stay upright."""
    spelled = re.sub("[₀-₉]", lambda digit: fold(digit[0]), name)
    head, _, tail = spelled.partition("_")
    # A subscript may follow without an underscore: digits after a word, or anything after a Greek letter.
    joined = re.fullmatch(r"(\D+)([0-9]+)", head) or re.fullmatch(f"([{''.join(_GREEK_LETTERS)}])(.+)", head)
    if joined:
        head = joined[1]
        tail = f"{joined[2]}_{tail}" if tail else joined[2]
    if not head or name.endswith("_") or "__" in name or (not _is_symbol(head) and len(tail) > 3):
        return verbatim(name)
    base = _symbol(head) if _is_symbol(head) else verbatim(head)
    indices = [_symbol(index) if _is_symbol(index) else _word(index) for index in tail.split("_") if index]
    return f"{base}_{{{','.join(indices)}}}" if indices else base


def verbatim(name: str) -> str:
    return rf"\mathrm{{{escape(name)}}}" if name.isascii() else rf"\text{{{escape(name)}}}"


def _is_symbol(word: str) -> bool:
    return word in GREEK_WORDS or word in _GREEK_LETTERS or (len(word) == 1 and word.isascii())


def _symbol(word: str) -> str:
    word = _GREEK_LETTERS.get(word, word)
    return f"{{\\{word}}}" if word in GREEK_WORDS else word


def _word(word: str) -> str:
    return word if len(word) == 2 and word.isascii() else verbatim(word)
