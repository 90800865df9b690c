name: c07
dimension: 30
