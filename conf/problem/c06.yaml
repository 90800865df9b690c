name: c06
dimension: 30
