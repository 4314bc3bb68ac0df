"""Disabling the functions that were pickled by another version of Python.

A lambda, or a function of a script, is pickled as bytecode. Another version of Python loads this "foreign"
code without an error, and then crashes or returns wrong numbers. So such a function is given a body that
raises a clear error.
"""

import dis
import gc
import sys
import types
import weakref
from collections.abc import Iterable
from typing import Any

import openturns as ot

FOREIGN_CODE = "was pickled by another version of Python"

# From Python 3.11 on, a function starts with RESUME, and only these instructions may come before it.
_OPENING = {"RESUME", "COPY_FREE_VARS", "MAKE_CELL", "RETURN_GENERATOR", "POP_TOP", "EXTENDED_ARG", "NOP"}
_RESUME_OPCODES = (149, 151, 128)  # the number of RESUME in the versions from 3.11 on
# The models that have already been checked, by id.
_CHECKED: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()


def disable_foreign_models() -> None:
    """Disable the foreign code of every Python model in memory that has not been checked yet.

    All of them are searched, because OpenTURNS unpickles a separate copy of a model for its value, its
    gradient and its Hessian, and gives no access to these copies.
    """
    models = [thing for thing in gc.get_objects() if issubclass(type(thing), ot.OpenTURNSPythonFunction)]
    disable_foreign_code(model for model in models if id(model) not in _CHECKED)
    _CHECKED.update({id(model): model for model in models})


def disable_foreign_code(roots: Iterable[Any]) -> None:
    """Disable each foreign function that can be reached from ``roots``, except through imported modules."""
    to_visit = list(roots)
    seen = set()
    while to_visit:
        thing = to_visit.pop()
        if id(thing) in seen or isinstance(thing, types.ModuleType) or _is_imported(thing):
            continue
        seen.add(id(thing))
        if isinstance(thing, types.FunctionType):
            used_globals = [thing.__globals__.get(name) for name in thing.__code__.co_names]
            to_visit += [thing.__closure__, thing.__defaults__, *used_globals]
            if is_foreign(thing.__code__):
                thing.__code__ = _replacement(thing)
        else:
            to_visit += gc.get_referents(thing)


def is_foreign(code: types.CodeType) -> bool:
    """Return whether this interpreter cannot have compiled the code. A pickle does not say which one did."""
    if _overruns(code):
        return True
    names = [dis.opname[opcode] for opcode in code.co_code[::2]]
    if any(name.startswith(("<", "INSTRUMENTED")) for name in names):
        return True
    if sys.version_info < (3, 11):
        return code.co_code[0] in _RESUME_OPCODES
    if "RESUME" not in names or not _OPENING.issuperset(names[: names.index("RESUME")]):
        return True
    return not _has_our_caches(code, names)


def _length(name: str) -> int:
    """Return the length of an instruction with its inline cache slots, which differs between versions."""
    cache_sizes: Any = getattr(dis, "_inline_cache_entries", {})
    if isinstance(cache_sizes, dict):  # by name from Python 3.13 on, and by opcode before
        return 1 + cache_sizes.get(name, 0)
    return 1 + cache_sizes[dis.opmap.get(name, 0)]


def _overruns(code: types.CodeType) -> bool:
    """Return whether the cache slots of the last instruction would lie past the end of the code.

    This must be tested first, and on the raw bytes. Reading ``co_code`` clears the cache slots, and for such
    code it would write past the end.
    """
    opcodes = getattr(code, "_co_code_adaptive", b"")[::2]
    base_opcode = getattr(dis, "_deoptop", int)  # undoes the interpreter's specialisation of an instruction
    start = 0
    while start < len(opcodes):
        name = dis.opname[base_opcode(opcodes[start])]
        if name.startswith("INSTRUMENTED"):  # it is being traced, so it has run here
            return False
        start += _length(name)
    return start > len(opcodes)


def _has_our_caches(code: types.CodeType, names: list[str]) -> bool:
    """Return whether each instruction has the number of cache slots that this interpreter expects.

    An instruction and its cache slots all have the same position in the source, which shows where they end.
    """
    if not hasattr(dis, "_inline_cache_entries"):
        return True
    positions = list(code.co_positions())  # type: ignore[attr-defined, unused-ignore]
    start = 0
    while start < len(names):
        end = start + _length(names[start])
        if names[start] == "CACHE" or len(set(positions[start:end])) != 1:
            return False
        start = end
    return start == len(positions)


def _replacement(function: types.FunctionType) -> types.CodeType:
    """Return the code to put in place of a function's foreign code.

    OpenTURNS wraps a ``func_sample`` in closures of its own. Such a closure gets the same code from the
    installed OpenTURNS, and works again. Any other function gets code that raises.
    """
    foreign = function.__code__
    is_from_openturns = foreign.co_filename.replace("\\", "/").endswith("openturns/func.py")
    enclosing = getattr(ot.func, function.__qualname__.partition(".")[0], None)
    if is_from_openturns and isinstance(enclosing, types.FunctionType):
        for code in enclosing.__code__.co_consts:
            is_same_name = isinstance(code, types.CodeType) and code.co_name == foreign.co_name
            if is_same_name and code.co_freevars == foreign.co_freevars:
                return code
    return _refuse.__code__.replace(co_freevars=foreign.co_freevars)


def _is_imported(thing: Any) -> bool:
    """Return whether it is a class or a function that a loaded module holds under its own name."""
    if not isinstance(thing, (type, types.FunctionType)):
        return False
    return getattr(sys.modules.get(thing.__module__), thing.__name__, None) is thing


def _refuse(*arguments: Any, **keywords: Any) -> None:
    # This body runs among the globals of the function that it replaces, so it spells FOREIGN_CODE out.
    raise RuntimeError(
        "this function was pickled by another version of Python, and cannot run under this one. The stored "
        "figures stand. To run the model, build the event again, or define the model in a module."
    )
