"""What the command ``status`` says of the latest study on a record."""

import datetime
from typing import Any


def progress_lines(progress: dict[str, Any]) -> list[str]:
    """Return the lines for the progress that a journal has stored: see ``running.journal.Journal``."""
    written = datetime.datetime.fromtimestamp(progress["time"]).strftime("%Y-%m-%d %H:%M:%S")
    state = progress.get("ending", "running, or stopped without an end")
    lines = [f"study     {progress['method']}: {state}", f"calls     {progress['calls']}, at {written}"]
    if "probability" in progress:
        low, high = progress["interval"]
        kind = "95% interval" if "ending" in progress else "a rough guide, before the study's checks"
        lines.append(f"estimate  {progress['probability']:.3e} [{low:.3e}, {high:.3e}] ({kind})")
    return lines
