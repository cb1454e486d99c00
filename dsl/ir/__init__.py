"""The one representation: expressions, programs, and the System that holds a model's."""
