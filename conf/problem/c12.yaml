name: c12
dimension: 30
