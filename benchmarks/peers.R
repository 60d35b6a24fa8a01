# The loop that demographers write today. Arguments: nls or nlsLM, the model, the number of ages,
# and three files of doubles: the ages followed by the rates, the starts, and the SSE to write.
arguments <- commandArgs(trailingOnly = TRUE)
read_rows <- function(path, columns) {
  matrix(readBin(path, "double", file.size(path) / 8), ncol = columns, byrow = TRUE)
}
fit <- if (arguments[1] == "nls") nls else minpack.lm::nlsLM
if (arguments[2] == "pk1") {
  parameters <- c("c1", "mu1", "s11", "s12")
  formula <- y ~ c1 * exp(-((x - mu1) / ifelse(x <= mu1, s11, s12))^2)
} else {
  parameters <- c("c1", "mu1", "s11", "s12", "c2", "mu2", "s2")
  formula <- y ~ c1 * exp(-((x - mu1) / ifelse(x <= mu1, s11, s12))^2) +
    c2 * exp(-((x - mu2) / s2)^2)
}
rates <- read_rows(arguments[4], as.integer(arguments[3]))
starts <- read_rows(arguments[5], length(parameters))
sse <- vapply(seq_len(nrow(starts)), function(row) {
  data <- list(x = rates[1, ], y = rates[row + 1, ])
  start <- as.list(setNames(starts[row, ], parameters))
  tryCatch(deviance(suppressWarnings(fit(formula, data, start))), error = function(e) NaN)
}, numeric(1))
writeBin(sse, arguments[6])
