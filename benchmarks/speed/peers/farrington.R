# Times farringtonFlexible on the weeks from 2009, and writes the same data out for us.
suppressMessages(library(surveillance))
data("salmNewport")
counts <- observed(salmNewport)
write.csv(
  data.frame(state = rep(colnames(counts), nrow(counts)), cases = as.vector(t(counts))),
  commandArgs(TRUE)[1],
  row.names = FALSE
)
control <- list(
  range = which(epoch(salmNewport) >= as.Date("2009-01-01")),
  b = 4, w = 3, noPeriods = 10, weightsThreshold = 2.58, pastWeeksNotIncluded = 26,
  pThresholdTrend = 1, thresholdMethod = "nbPlugin", alpha = 0.01
)
seconds <- system.time(suppressWarnings(farringtonFlexible(salmNewport, control)))[["elapsed"]]
cat(sprintf('\n{"seconds": %f}\n', seconds))
