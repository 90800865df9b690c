name: cec2017
dimension: 30
