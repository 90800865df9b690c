name: c02
dimension: 30
