name: rc10
