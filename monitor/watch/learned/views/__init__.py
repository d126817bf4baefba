"""Stage 2: summaries of the latest residuals, each as a score that is standard normal if the
forecast is right. Start at `scores`."""
