name: c19
dimension: 30
