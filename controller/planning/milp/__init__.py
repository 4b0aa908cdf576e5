"""The horizon as a mixed-integer linear program: a builder, a solver, and a module for each family of constraints."""
