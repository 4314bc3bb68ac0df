"""Keeping the long validation's runs across an edit of the package that changes no seeded result."""

import ast
import hashlib
import tempfile
from dataclasses import replace
from pathlib import Path

from .runner import Job, Store, complete, is_same

_EVERY = 10  # of the jobs with a single seed, one in so many is made again


def code_digest(package: Path) -> str:
    """Of the package's code, less its comments, docstrings and layout."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for node in ast.walk(tree):
            has_text = isinstance(node, (ast.Module, ast.ClassDef, ast.FunctionDef))
            if has_text and ast.get_docstring(node) is not None:
                del node.body[0]
        digest.update(ast.unparse(tree).encode())
    return digest.hexdigest()[:12]


def open_store(folder: Path, digest: str, jobs: list[Job], processes: int) -> Store:
    """That of this code. It starts with the runs of the latest other code, if a sample of them repeats.

    Only the runs of the ``jobs`` are kept, so that benchmarks are timed afresh.
    """
    path = folder / f"code-{digest}.jsonl"
    earlier = sorted(folder.glob("code-*.jsonl"), key=lambda one: one.stat().st_mtime)
    if path.exists() or not earlier:
        return Store(path)
    old, jobs = (
        Store(earlier[-1]),
        list({job.key: job for job in sorted(jobs, key=lambda job: job.seeds)}.values()),
    )
    done = [job for job in jobs if 0 not in old.missing(job)]
    single = [job for job in done if job.seeds == 1]
    sample = [replace(job, seeds=1) for job in done if job.seeds > 1] + single[::_EVERY]
    with tempfile.TemporaryDirectory() as scratch:
        complete(sample, again := Store(Path(scratch, "runs.jsonl")), processes)
    differing = [job.key for job in sample if not is_same(old.outcomes(job)[0], again.outcomes(job)[0])]
    store = Store(path)
    if differing or not sample:
        print(f"Starting afresh: {len(differing)} of {len(sample)} runs differ, such as {differing[:3]}.")
        return store
    kept = [outcome for job in done for outcome in old.outcomes(job)]
    note = (
        f"{len(kept):,} runs, with their times, are kept from the code of digest "
        f"``{earlier[-1].stem.removeprefix('code-')}``: {len(sample)} of them, the first of each row and one "
        f"in {_EVERY} of the families, were made again and came out the same to the last bit."
    )
    store.add(*({"note": text} for text in [*old.notes, note]), *kept)
    print(note)
    return store
