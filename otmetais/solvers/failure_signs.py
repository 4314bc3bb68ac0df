"""The words by which a program says that it has failed, or that it has finished."""

import re
from collections.abc import Sequence
from typing import Any

from .output_file import OutputFile

Signs = str | re.Pattern[str] | Sequence[str | re.Pattern[str]]

_LONGEST_LINE = 200  # characters of a line that a message repeats
_LOOKS_LIKE_PATTERN = re.compile(r"\\[sSdDwWb().*]|\.[*+]|^\^|\w\|\w|\(\?|\w\$$")

# After "Error:", a message is an alarm. A quantity is not, as in "error: 1e-9" and "Error: L2 = 0.01".
_MESSAGE = (
    r"[ \t]*(?:[1-9]\d* [A-Za-z]+ [A-Za-z]"
    r"|(?!(?i:none|no|nan|inf|false|null|ok)[ \t.,]*$|(?i:no errors?)\b"
    r"|[\w ]{1,30}[=:] *[-+]?\.?\d\S*( \S+)?$)"
    r"[^-+.\d\s:\[(<~])"
)
# What may stand before "Error:" on its line: a time, brackets, or a name as in "gmsh: ". No comment sign.
_LINE_START = r"^[-\d \t:.,/\[\]>]{0,40}(?:[\w./-]{1,60}: )?"

# Each pattern is only tried on text that holds its keyword in lower case, which is much faster to look for.
_DEFAULT_SIGNS = {
    "error": [
        r"\*(?<![\w*)]\*)(?:ERROR\b(?! *=| (?i:estimat|norm))|error in )",  # CalculiX
        r"\*\*\* ?(?:ERROR|Error)(?: *\*| *$| \d+\b(?!\.)| (?i:in) |:" + _MESSAGE + ")",  # Abaqus, Ansys
        _LINE_START
        + r"(?:ERROR|Error|error)(?: *::?|!+|\]| - |(?: in| on line| on card) [\w.]+ ?:)"
        + _MESSAGE,
        r"^[ \t]*ERROR (?:in|reading|while) (?!.*[=:] *[-+]?\.?\d)",
        r"^[ \t]*(?:Abaqus Error:|Fortran runtime error|Error termination|Error on line \d)",
        r"^[ \t]*[1-9]\d* +(?:ERROR MESSAGES|errors?(?: found| detected|,|\.?$))",
        r"ed with (?:errors?\.?[ \t]*$|[1-9]\d* errors?\b)",  # Abaqus: "exited with errors"
    ],
    "e r r o r": [r"E r r o r +t e r m i n a t i o n"],  # LS-DYNA
    "fatal": [
        r"(?:USER|SYSTEM) FATAL MESSAGE +\d",  # Nastran
        r"(?i)(?<!\bno )(?<!\b0 )(?<!non-)(?<!non )\bfatal (?:io )?error\b(?!\(s\)(?! detected)| *[=:] *0\b)",
        r"^[ \t*]*(?:FATAL|Fatal)(?::| \*\*\*)" + _MESSAGE,
    ],
    "abort": [
        r"simulation\(s\) aborted",  # ngspice
        r"(?i)(?<!\bno )(?<!\b0 )\b(?:analysis|simulation|job|run|execution) (?:was )?aborted\b"
        r"(?! *[=:] *(?:0|no|f))",
        r"MPI_ABORT was invoked|FOAM aborting",
    ],
    "timestep too small": [r"[Tt]imestep too small"],  # ngspice
    "has not been completed": [r"THE ANALYSIS HAS NOT BEEN COMPLETED"],  # Abaqus
    "<": [r"<[FES]>(?: <\w+>|_[A-Z])|<EXCEPTION> <"],  # Code_Aster
    "traceback": [r"^Traceback \(most recent call last\)"],
    "forrtl": [r"forrtl: severe"],
    "segmentation fault": [r"Segmentation fault"],
    "core dumped": [r"\(core dumped\)"],
    "no space left": [r"No space left on device"],
}
_DEFAULT_PATTERNS = {
    keyword: [re.compile(pattern, re.MULTILINE) for pattern in patterns]
    for keyword, patterns in _DEFAULT_SIGNS.items()
}


def checked_signs(signs: Any, name: str) -> list[re.Pattern[str]]:
    """Return the patterns for a user's signs, of which each is plain text or a compiled pattern."""
    if not isinstance(signs, (list, tuple)):
        signs = [signs]
    patterns = []
    for sign in signs:
        if isinstance(sign, re.Pattern) and isinstance(sign.pattern, str):
            patterns.append(sign)
        elif not isinstance(sign, str) or not sign.strip():
            raise ValueError(f"{name} must be a text, a compiled pattern, or a list of those; got {sign!r}")
        elif _LOOKS_LIKE_PATTERN.search(sign):
            raise ValueError(
                f"{name} takes plain text, but {sign!r} looks like a regular expression: pass "
                "re.compile(pattern), or re.compile(re.escape(text)) if it is plain text"
            )
        else:
            patterns.append(re.compile(re.escape(sign)))
    return patterns


def line_with_sign(file: OutputFile, sign: re.Pattern[str]) -> str | None:
    """Return the last line of a file that holds a user's sign, or None."""
    matches = file.last_matches(sign)
    if not matches:
        return None
    return matches[-1].line[-_LONGEST_LINE:]


def line_with_default_sign(file: OutputFile) -> str | None:
    """Return a line of a file that holds an alarm of a well-known solver, or None."""
    for text in file.pieces():
        lowered = text.lower()
        keywords = [keyword for keyword in _DEFAULT_PATTERNS if keyword in lowered]
        searches = [pattern.search(text) for keyword in keywords for pattern in _DEFAULT_PATTERNS[keyword]]
        positions = [found.start() for found in searches if found]
        if positions:
            first = min(positions)
            start = max(text.rfind("\n", 0, first) + 1, first - _LONGEST_LINE // 2)
            return text[start : start + _LONGEST_LINE].partition("\n")[0].strip()
    return None
