"""`python -m constraint_learning_ros.cli`."""

from constraint_learning_ros.cli import main

main()
