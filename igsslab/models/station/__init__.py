"""The pedestrian model of the rule-discovery paper."""
