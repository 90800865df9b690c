# The cheapest closed steel tank that holds 12 cubic metres at pressure. Lengths are in metres.
name: tank

constants:
  pressure: 8e5          # Pa
  allowed_stress: 1.2e8  # Pa
  density: 7850          # kg/m3

variables:
  r: [0.4, 2.5]
  h: [1, 12]
  wall: {values: [0.005, 0.006, 0.008, 0.010, 0.012]}
  rings: {min: 0, max: 10, type: integer}

definitions:
  steel: density * wall * (2*pi*r*h + 2 * 1.5*pi*r^2)  # the ends are half as thick again

minimize: 1.8*steel + 40*h + 55*rings*r

constraints:
  volume: pi*r^2*h = 12
  hoop stress: pressure*r / wall <= allowed_stress
  span between rings: h / (rings + 1) <= 250*wall
