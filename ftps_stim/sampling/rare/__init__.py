"""Weighted shots, in which likely causes of failure are planted.

background   ordinary shots that pass post-selection
groups       sets of faults that cancel on some detectors
parts        the pieces of which logical operators are made
routes       those operators, as paths through acyclic graphs
recipes      how faults are planted along a route, and how much likelier that makes a shot
planter      all of these together
"""
