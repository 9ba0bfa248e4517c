"""What the command line does with notebooks: find, check, run and copy them."""
