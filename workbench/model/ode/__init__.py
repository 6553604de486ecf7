"""Problems for ordinary differential equations, from a file's sections to a checked snapshot."""
