"""Removes secrets from the message of a failed run, which goes into records and reports."""

import re

_HIDDEN = "***"
# subprocess repeats the whole command in the text of its errors and of a finished process.
_FAILED_COMMAND = re.compile(
    r"Command '(?P<command>.*?)' (?=returned non-zero exit status|died with|timed out after)", re.DOTALL
)
_FINISHED_COMMAND = re.compile(r"(?<=CompletedProcess\(args=).*?(?=, returncode=)", re.DOTALL)
_ERROR_AS_CODE = re.compile(r"\b(CalledProcessError|TimeoutExpired)\(.*\)", re.DOTALL)  # as repr prints it
_COMMAND_AS_FILE = re.compile(r"""(?<=No such file or directory: )(['"]\S+) -[^\n]*(['"])""")
_PROGRAM = re.compile(r"""[\[(]?(?:\w*Path\()?['"]?(?:[^\s'"=]*[/\\])?([\w.+-]+)(?:['"\s]|$)""")
_SECRET_NAME = r"(?:pass(?:word|wd|phrase)|pwd|secret|token|credentials?|(?:api|access|licen[cs]e|_)-?key)"
_VALUE = r"""(?:"[^"\n]*"|'[^'\n]*'|[^\s'"]+)"""
_ASSIGNED_SECRET = re.compile(rf"({_SECRET_NAME}(?: ?= ?|['\"]?: ?)){_VALUE}", re.IGNORECASE)
_SECRET_OPTION = re.compile(rf"""(-{_SECRET_NAME}(?:['"], | +)){_VALUE}""", re.IGNORECASE)
_URL_PASSWORD = re.compile(r"(?<=://)[^/\s@]+(?=@)")


def without_secrets(message: str) -> str:
    """Return the message without the arguments of any command, or any value that is named as a secret."""
    message = _FAILED_COMMAND.sub(_program_alone, message)
    message = _FINISHED_COMMAND.sub(_HIDDEN, message)
    message = _ERROR_AS_CODE.sub(rf"\1({_HIDDEN})", message)
    message = _COMMAND_AS_FILE.sub(rf"\1 {_HIDDEN}\2", message)
    message = _ASSIGNED_SECRET.sub(rf"\1{_HIDDEN}", message)
    message = _SECRET_OPTION.sub(rf"\1{_HIDDEN}", message)
    return _URL_PASSWORD.sub(_HIDDEN, message)


def _program_alone(match: re.Match[str]) -> str:
    """Return the replacement for a match of ``_FAILED_COMMAND``: the program, without its arguments."""
    program = _PROGRAM.match(match["command"])
    return f"Command '{program[1] if program else _HIDDEN}' "
