name: rc45
