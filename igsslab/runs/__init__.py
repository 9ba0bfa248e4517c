"""The one loop that every search runs in: seeds, workers, budgets and progress."""
