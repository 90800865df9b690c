name: c10
dimension: 30
