name: rc25
