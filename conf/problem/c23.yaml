name: c23
dimension: 30
