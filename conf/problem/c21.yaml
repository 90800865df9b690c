name: c21
dimension: 30
