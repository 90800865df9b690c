name: power_electronics
