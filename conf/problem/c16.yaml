name: c16
dimension: 30
