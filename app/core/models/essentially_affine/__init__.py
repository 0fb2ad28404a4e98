"""A Vasicek short rate whose price of risk moves with the state."""
