"""Why the kept shots fail: what each source of noise adds to the error rate, and the sets of faults that cause it.

channels      a circuit's noise, one target at a time, and where each stands
origins       which of those can cause each of the sampler's faults
evidence      a weighted job that keeps the faults and the verdict of every shot
failures      the kept failures, averaged over the noise that has no part in them
budget        sensitivities, with their intervals
stripping     the least part of a failure that still fails
causes        the heaviest of those sets, and their shares of the rate
explanation   the result, and `explain` the whole road
"""
