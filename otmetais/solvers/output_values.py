"""Taking an output's number from a file, and refusing a match that is not the program's last word on it."""

import re
from collections.abc import Sequence

from ..tables.printed_numbers import read_number
from .output_file import Match, OutputFile

_REST_OF_NUMBER = re.compile(r"[\d.]*(#\w+|[eEdDqQ][+-]?(\d+|$)|[+-]\d{3}(?![\d.]))?", re.MULTILINE)
_NOT_FINITE = r"(?<![\w.])[-+]?(?i:nan(?:\(\w*\))?|inf(?:inity)?)(?!\w)"
_OVERFLOW = r"(?<!\*)\*{3,}(?![\w*])"  # Fortran's number that is too wide for its field
_ANY_VALUE = r"[-+]?[.,]?\d\S*|[-*#?]+(?!\S)|(?i:n/?a|none|null|undefined|unknown|failed|error)(?!\w)"

# In the text of a pattern: an escaped character, a set of characters, or a parenthesis.
_PATTERN_TOKEN = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\(\?P<\w+>|\(\?|[()]", re.DOTALL)
_PATTERN_ENDS_IN_SPACES = re.compile(r"(?:(?:\\s|\\t|\\? |\[ \\t\])[*+?]{0,2})+$")
_PATTERN_NAMES_LINE_END = re.compile(r"\\n|\\r|\n|\$|.\^(?<!\[\^)|\[\\[sS]\\[sS]\]")


class ProgramError(RuntimeError):
    """The program failed, or left no number."""


def read_value(file: OutputFile, output: str, pattern: re.Pattern[str], matches: Sequence[Match]) -> float:
    """Return the number of the last of a pattern's ``matches`` in a file, or raise ``ProgramError``."""
    match = matches[-1]
    if missed := _missed_value(file, pattern, match):
        shown = f"{missed.value.strip()!r}" if missed.value.strip() else "a blank"
        raise ProgramError(f"{file.name} has {shown} for {output}, which its pattern passes over")
    if is_below_label(pattern, match) and _belongs_to_another_line(match):
        raise ProgramError(
            f"{file.name} has a blank for {output}, before the line {match.line[:80]!r}. If the number does "
            r"stand on the next line, write \n in the pattern"
        )
    text = _whole_number(pattern, match)
    value = read_number(text.rstrip(",;"))
    if value is None:
        advice = "" if pattern.groups else ". Put parentheses around the number in its pattern"
        raise ProgramError(f"{file.name} has {text[:80]!r} for {output}, which is not a number{advice}")
    return value


def is_below_label(pattern: re.Pattern[str], match: Match) -> bool:
    """Return whether a value stands on a line after its label, though its pattern names no line end."""
    if pattern.flags & re.DOTALL or _PATTERN_NAMES_LINE_END.search(pattern.pattern):
        return False
    label = match.label.rstrip()
    gap = (match.label[len(label) :] + match.value).removesuffix(match.value.lstrip())
    return bool(label) and "\n" in gap


def looks_cut(matches: Sequence[Match]) -> bool:
    """Return whether the file ends within the last number, as far as that file alone can show."""
    last = matches[-1]
    rest = _REST_OF_NUMBER.fullmatch(last.following)
    if not rest or "\n" in last.value:
        return False
    number = last.value.strip() + rest[0]
    if re.search(r"[eEdD](\+\d|-0)$", number):  # C and Fortran print at least two digits of an exponent
        return True
    if len(matches) < 2:
        return False
    # The match before it had an exponent, and this one is the start of a number of the same form.
    before = re.match(r"[-+]?(\d\.\d+)[eEdD][-+]\d", matches[-2].value.strip() + matches[-2].following)
    mantissa = re.fullmatch(r"[-+]?(\d(?:\.\d*)?)", number)
    if not before or not mantissa:
        return False
    return len(mantissa[1]) <= len(before[1]) and mantissa[1].startswith("0") == before[1].startswith("0")


def _belongs_to_another_line(match: Match) -> bool:
    """Return whether a number under its label is the start of another message, such as "12 iterations"."""
    if match.suffix.strip():  # the pattern has recognised what follows the number
        return False
    if re.search(r"=[ \t]+\n\s*\Z", match.label):  # the program left room for a value on the label's line
        return True
    has_words = any(read_number(word) is None for word in re.findall(r"[^\s,;|]+", match.line))
    return has_words and (match.label.rstrip().endswith(("=", ":")) or match.value.strip().isdigit())


def _whole_number(pattern: re.Pattern[str], match: Match) -> str:
    """Return the matched value, with the parts of the same number that the pattern did not foresee."""
    text = match.value
    if not text.strip():
        return text
    following = match.following
    rest = _REST_OF_NUMBER.match(following)
    if rest and rest[0].strip(".") and not text[-1].isspace():
        text += rest[0]
        following = following[rest.end() :]
    if re.search(r"[\s=:]-\Z", match.label) and "-" not in _split_at_group(pattern)[0]:
        text = "-" + text
    if "," in pattern.pattern:  # the pattern expects commas, so they part the columns of a table
        return text
    # Otherwise a comma between digits is a decimal sign or parts the thousands. No number is read from it.
    if re.fullmatch(r"\s*[-+]?\d+", text):
        after_comma = re.match(r",\d\S*", following)
    elif re.fullmatch(r"\s*[-+]?\d{1,3}(\.\d{3})+", text):
        after_comma = re.match(r",\d+(?![\d.,])", following)
    else:
        after_comma = None
    if after_comma:
        return text + after_comma[0]
    before_comma = re.search(r"(?<![\w.,])\d+,\Z", match.preceding)
    if before_comma and re.fullmatch(r"\d+([eEdD][-+]?\d+)?|\d{3}\.\d*", text):
        return before_comma[0] + text
    return text


def _missed_value(file: OutputFile, pattern: re.Pattern[str], match: Match) -> Match | None:
    """Return a blank, a NaN or the like that should have been the last match, but does not fit the group."""
    before, after = _split_at_group(pattern)
    values = [rf"[ \t]*{_NOT_FINITE}"]
    if match.label.strip() or match.suffix.strip():  # with no label, stars may be a banner
        values.append(rf"[ \t]*{_OVERFLOW}")
    if match.label.rstrip().endswith(("=", ":")):
        blank = "" if match.suffix.strip() else r"(?![^\n])"
        values.append(rf"(?<=[=:])[ \t]*(?:{_ANY_VALUE}|{blank})")
    before = _PATTERN_ENDS_IN_SPACES.sub("", before)
    try:
        wider = re.compile(f"{before}({'|'.join(values)}){after}", pattern.flags)
    except re.error:  # the rest of the pattern refers to its group by name
        return None
    others = file.last_matches(wider, match.start)
    if not others:
        return None
    other = others[-1]
    if other.value_start >= match.value_end:
        return other
    # A pattern with .*? can also jump over a NaN, to a later number.
    is_jumped = other.start == match.start and other.value_end <= match.value_start
    if is_jumped and re.fullmatch(f"{_NOT_FINITE}|{_OVERFLOW}", other.value.strip()):
        return other
    return None


def _split_at_group(pattern: re.Pattern[str]) -> tuple[str, str]:
    """Return the text of a pattern before its group and after it. Both are empty if it has no group."""
    text = pattern.pattern
    opened: list[re.Match[str]] = []
    for token in _PATTERN_TOKEN.finditer(text):
        if token[0].startswith("("):
            opened.append(token)
        elif token[0] == ")" and opened:
            opening = opened.pop()
            if opening[0] != "(?":
                return text[: opening.start()], text[token.end() :]
    return "", ""
