"""All that runs each sample. It travels inside the FMU, so it imports nothing but numpy.

Beside each file lies its C twin, which gives the same verdicts.
Small sets use plain floats, which are several times faster than numpy at this size.
"""
