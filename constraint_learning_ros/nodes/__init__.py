"""The ROS 2 nodes: thin adapters over the library, and the only place that imports rclpy."""
