"""Numbers, dates, weeks and other periods, in the ways that people write them."""
