name: rc01
