name: c14
dimension: 30
