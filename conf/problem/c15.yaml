name: c15
dimension: 30
