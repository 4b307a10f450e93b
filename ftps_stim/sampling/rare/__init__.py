"""Weighted shots, in which likely causes of failure are planted.

background   ordinary shots that pass post-selection
groups       sets of faults that cancel on the post-selected detectors
t_groups     the same with T gates, where a group may pass by chance and have several outcomes
hazards      the groups that T gates make fail, each found from another by `swaps`
units        what can be planted: a free error, a kind of group or an erasure
recipes      the ways to plant units, and how much likelier they make a shot
listed       the recipes that plant listed sets
walks        the recipes that follow a logical operator, along its `routes` and through its `parts`, or from `forks`
tilts        the walks that the model alone suggests
paths        sums over all the routes of some walks
planter      all of these together
"""
