"""The time axis: find the columns that hold the time, and read them as dates or numbers."""
