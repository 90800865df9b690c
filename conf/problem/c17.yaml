name: c17
dimension: 30
