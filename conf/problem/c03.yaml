name: c03
dimension: 30
