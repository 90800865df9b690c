name: cec2020
