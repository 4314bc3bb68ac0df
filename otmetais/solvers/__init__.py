"""What users wrap their solver in: RecordedFunction, its file and its workers."""
