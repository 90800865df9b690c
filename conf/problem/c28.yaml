name: c28
dimension: 30
