"""What a run or a study leaves on disk, and what is read from it."""
