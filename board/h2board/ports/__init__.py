"""One module for each kind of board. Each defines the class `Driver`; see h2board.driver."""
