"""RecordedFunction, its file and its workers."""
