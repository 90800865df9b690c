name: rc24
