"""What users wrap their solver in: another program, a record with its workers, runs made elsewhere."""
