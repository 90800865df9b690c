"""A small finite-element program: a steel cantilever that tapers in two steps, under a load at its tip.

python beam.py INPUT

Like many a simulator it prints a banner and six digits, and refuses some designs.
"""

import sys
from itertools import accumulate

MODULUS, DENSITY, ELEMENTS = 210e9, 7850.0, 300

with open(sys.argv[1]) as deck:
    given = dict(line.split("=") for line in deck if "=" in line)
length, load, width, *heights = (
    float(given[key]) for key in ("LENGTH", "LOAD", "WIDTH", "ROOT", "MIDDLE", "TIP")
)
print(f"BEAM 1.0, {ELEMENTS} elements")
if max(heights) > 12 * width:
    sys.exit("error: the section is too slender, and would buckle sideways")

step = length / ELEMENTS
sections = [heights[len(heights) * k // ELEMENTS] for k in range(ELEMENTS)]
moments = [load * (length - k * step) for k in range(ELEMENTS)]
curvatures = [
    12 * (m - load * step / 2) / (MODULUS * width * h**3) for m, h in zip(moments, sections, strict=True)
]
slopes = list(accumulate(step * each for each in curvatures))
print(f"Mass        = {DENSITY * width * step * sum(sections):.5E} kg")
print(f"Peak stress = {max(6 * m / (width * h**2) for m, h in zip(moments, sections, strict=True)):.5E} Pa")
print(f"Tip sag     = {step * (sum(slopes) - slopes[-1] / 2):.5E} m")
