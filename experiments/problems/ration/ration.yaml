# The cheapest 100 kg of feed. The figures are made up.
tables:
  feeds: feeds.csv

variables:
  amount: {for: feeds, min: 0, max: feeds.limit, unit: kg}

minimize: sum(feeds.price * amount)

constraints:
  batch: sum(amount) = 100
  protein: sum(feeds.protein * amount) / 100 >= 17
  energy: sum(feeds.energy * amount) / 100 >= 11.8
  fibre: 6 <= sum(feeds.fibre * amount) / 100 <= 12
  variety: amount <= 0.4 * sum(amount)
