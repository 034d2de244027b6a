"""All that runs each sample. It travels inside the FMU, so it imports nothing but numpy.

Beside each file lies its C twin, which does the same arithmetic in the same order.
Small sets use plain floats, which are several times faster than numpy at this size.
"""
