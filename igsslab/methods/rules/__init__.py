"""Rule discovery: which choice rule makes a model reproduce observations? Start at search.py."""
