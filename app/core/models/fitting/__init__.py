"""What every calibration shares: its request, its market data and its report."""
