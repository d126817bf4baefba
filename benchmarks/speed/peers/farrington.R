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
timing <- system.time(fit <- suppressWarnings(farringtonFlexible(salmNewport, control)))
in_outbreak <- function(series) {
  which(epoch(series) >= as.Date("2011-10-24") & epoch(series) <= as.Date("2011-12-05"))
}
flagged <- colnames(counts)[colSums(alarms(fit)[in_outbreak(fit), ], na.rm = TRUE) > 0]
cat(sprintf(
  '\n{"seconds": %f, "outbreak": [%s], "flagged": [%s]}\n',
  timing[["elapsed"]], toString(range(in_outbreak(salmNewport))), toString(dQuote(flagged, FALSE))
))
