"""The pedestrian model of the rule-discovery paper.

Start with `model.py`, the class that users see. `kernel.py` is the loop over runs and steps, and
`records.py` describes the arrays that it works on.
"""
