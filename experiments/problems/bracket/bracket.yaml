# The cheapest beam of rectangular section that carries a load outdoors. The figures are made up.
tables:
  alloys: alloys.csv

constants:
  length: 1.2  # m
  load: 3000   # N

variables:
  alloy: {row: alloys}
  finish: {values: [painted, bare]}
  width: {min: 0.005, max: 0.1, unit: m}
  height: {min: 0.01, max: 0.25, unit: m}

definitions:
  mass: alloy.density * length * width * height
  paint: if(finish == painted, 30 * 2 * length * (width + height), 0)

minimize: alloy.price * mass + paint

constraints:
  strength: 6 * load * length / (width * height^2) / 1e6 <= alloy.strength / 1.5
  sag: 1000 * 4 * load * length^3 / (alloy.modulus * 1e9 * width * height^3) <= 4
  proportion: height <= 6 * width
  weather: finish == painted or alloy.rusts == no
