name: c01
dimension: 30
