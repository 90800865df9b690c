name: rc15
