"""One small class for each motion and each measurement. They know no filter."""
