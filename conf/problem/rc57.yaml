name: rc57
