"""Hull-White models fitted to a history of yield curves by the Kalman filter."""
