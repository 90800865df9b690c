name: power_systems
