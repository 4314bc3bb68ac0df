"""The wording of the sections of the HTML report. Its functions take plain values, and no result."""
