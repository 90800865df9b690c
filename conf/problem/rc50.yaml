name: rc50
