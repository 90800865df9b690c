name: c24
dimension: 30
