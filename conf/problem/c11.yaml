name: c11
dimension: 30
