"""The ways of turning a statistic into a sequential p-value, which the tests share."""
