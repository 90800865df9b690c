name: c22
dimension: 30
