"""What every layer uses: descriptions, checks of arguments, constants, units and errors."""
