name: c05
dimension: 30
