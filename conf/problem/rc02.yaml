name: rc02
