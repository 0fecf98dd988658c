"""The machine: files, locks, threads, progress and faults. It knows no statistics."""
