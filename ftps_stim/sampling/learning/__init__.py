"""How a decoder fails, found by asking it. The recipes then plant that, and two checks say what they still miss.

probe     the judge, and shots that it has judged
stakes    how much a failure at each score matters to the curve
cores     the least part of a shot that still fails
search    small sets of units that fail, or nearly
walkers   a Markov chain among the failures
checks    the share of the failures, as those two see them, that the recipes hardly ever make
fitting   better recipes
pupil     all of these in one lesson
course    when a stream of shots has its lessons
"""
