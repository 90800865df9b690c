name: c13
dimension: 30
